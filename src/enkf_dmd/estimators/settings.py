"""An estimator's settings, in the way that scikit-learn handles them."""

import copy
import inspect
from typing import Any, Self

from enkf_dmd.errors import DataError


class Configurable:
    """Its constructor checks its arguments, and `settings` gives them back."""

    @property
    def settings(self) -> dict[str, Any]:
        """The constructor's arguments."""
        names = inspect.signature(type(self)).parameters
        return {name: self._setting(name) for name in names if name != "svd_rank"}

    def _setting(self, name: str) -> Any:
        return getattr(self, name)

    def _kept_beside(self, changes: dict[str, Any]) -> dict[str, Any]:
        """The present settings, without those that the ``changes`` imply."""
        return self.get_params() | ({"rank": None} if "svd_rank" in changes else {})

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The settings by name. ``deep`` is accepted for scikit-learn, and has no effect."""
        return dict(self.settings)

    def set_params(self, **changes: Any) -> Self:
        """Change some settings, which are checked as the constructor checks them.

        A fit under the old settings is dropped, so call ``fit`` again.

        Returns
        -------
        self
        """
        known = self._kept_beside(changes)
        for name in (name for name in changes if name not in known and name != "svd_rank"):
            raise DataError(f"{type(self).__name__} has no {name!r}; it has {', '.join(known)}")
        if changes:
            self.__dict__ = vars(type(self)(**known | changes))
        return self

    def __sklearn_clone__(self) -> Self:
        # The default wants the constructor to keep each argument unchecked and unconverted.
        return type(self)(**copy.deepcopy(self.get_params()))

    def _call(self) -> str:
        settings = ", ".join(f"{key}={value!r}" for key, value in self.settings.items())
        return f"{type(self).__name__}({settings})"
