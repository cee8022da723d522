"""Sphinx's settings for `make docs`."""

import re

from strategic_bandit_env import __version__

project, release = "strategic-bandit-env", __version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright = "furo", project, False
exclude_patterns = [".ipynb_checkpoints"]

myst_heading_anchors = 3
nb_execution_mode = "off"  # The tests run the tutorial.
default_role = "code"
add_module_names = False
autoclass_content = "both"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
napoleon_use_ivar = True
python_maximum_signature_line_length = 80
toc_object_entries_show_parents = "hide"

_SHORT_FORMS = {
    r"[\w.~]*_Buffer \| .*?_NestedSequence\[complex \| bytes \| str\]": "ArrayLike",
    r"ndarray\[tuple\[[\w.~]+, \.\.\.\], [\w.~]*dtype\[[\w.~]+\]\]": "ndarray",
    r"PPOSettings\(steps=.*?algorithm='PPO'\)": "...",
    r"<(function|bound method) .*?>": "...",
}


def _shorten(app, what, name, thing, options, *parts):
    """NumPy's type aliases would fill several lines each."""
    for long, short in _SHORT_FORMS.items():
        parts = [each and re.sub(long, short, each) for each in parts]
    return tuple(parts)


def _swapping(old, new):
    def swap(app, what, name, thing, options, lines):
        if what not in ("module", "class", "function", "method"):
            lines[:] = [each.replace(old, new) for each in lines]

    return swap


def setup(app):
    app.connect("autodoc-process-signature", _shorten)
    # Napoleon runs between these. It would take all before an attribute's first colon for its type.
    app.connect("autodoc-process-docstring", _swapping(":", "\0"), priority=400)
    app.connect("autodoc-process-docstring", _swapping("\0", ":"), priority=600)
