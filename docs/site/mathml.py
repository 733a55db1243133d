"""Turn equations into MathML while the site is built, so that reading it needs no network."""

import re

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml


def _mathml(node, as_block):
    """Browsers leave no space around the name of a function, so the style sheet must."""
    return re.sub(r"<mi>(?=[a-z]{2})", '<mi class="function">', tex2mathml(node.astext(), as_block))


def _inline(writer, node):
    writer.body.append(_mathml(node, as_block=False))
    raise nodes.SkipNode


def _block(writer, node):
    writer.body.append(f'<div class="equation">{_mathml(node, as_block=True)}</div>')
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
