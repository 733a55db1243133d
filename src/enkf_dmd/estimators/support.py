"""What each way of fitting constant rates can do with what the user knows."""

from enkf_dmd.core.rules import Rules

STEADY, GENERAL, STRUCTURAL = "steady", "general", "structural"

_SUPPORTED_BY = {
    "inputs": (GENERAL, STRUCTURAL),
    "several records": (GENERAL, STRUCTURAL),
    "errors": (GENERAL, STRUCTURAL),
    "driven=True": (GENERAL, STRUCTURAL),
    "driven=False": (STEADY, STRUCTURAL),
    "growth=zero": (STEADY, STRUCTURAL),
    "moving rates": (GENERAL, STRUCTURAL),
    "periods": (STRUCTURAL,),
    "a range": (GENERAL, STRUCTURAL),
    "overtones": (STRUCTURAL,),
    "no overtones": (STEADY, STRUCTURAL),
}


def ways_for(rules: Rules, inputs: bool, several: bool, errors: bool) -> set[str]:
    """Those that obey the rules, and take ``inputs``, ``several`` records or ``errors`` if any."""
    asked = {
        "inputs": inputs,
        "several records": several,
        "errors": errors,
        "driven=True": rules.driven is True,
        "driven=False": rules.driven is False,
        "growth=zero": rules.growth == "zero",
        "moving rates": rules.moving,
        "periods": bool(rules.frequencies),
        "a range": rules.band is not None,
        "overtones": bool(rules.overtones),
        "no overtones": rules.overtones == 0,
    }
    supports = (ways for name, ways in _SUPPORTED_BY.items() if asked[name])
    return {STEADY, GENERAL, STRUCTURAL}.intersection(*supports)
