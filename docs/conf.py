"""Builds the manual's site. The pages are plain Markdown, and what only a site needs is added to them here."""

import logging
import re
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx_gallery.scrapers import figure_rst

import sailmodels

DOCS = Path(__file__).parent
EXAMPLES = [
    *("interaction", "wide", "nhefs", "trial", "survey", "matched", "visits", "repeated", "survival", "competing"),
    *("ordinal", "costs", "dose", "mixture", "mediation", "imputed", "plink", "toy", "own_design"),
]
# The page is wide enough for a summary, and shows all of it.
STYLE = """<style>
@media (76em <= width <= 82em), (width >= 90em) {
  body .content { width: 54em }
  body .sidebar-drawer { width: calc(50% - 30em) }
}
body .sphx-glr-script-out .highlight pre { max-height: none }
body .table-wrapper table.docutils { margin-left: 0 }
body .sphx-glr-download-link-note, body .sphx-glr-download-zip { display: none }
math { font-family: "Cambria Math", "STIX Two Math", "Latin Modern Math", "DejaVu Math TeX Gyre", math }
.formula { overflow-x: auto; padding: 0.5em 0 }
</style>"""

project = "sailmodels"
release = sailmodels.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_gallery.gen_gallery"]
suppress_warnings = ["config.cache"]  # The gallery's settings hold functions, which Sphinx cannot cache.

html_theme = "furo"
html_theme_options = {"light_css_variables": {"code-font-size": "75%"}}  # A summary's 88 characters then fit.
html_title = f"sailmodels {release}"
html_show_copyright = html_copy_source = False
html_math_renderer = "mathml"
smartquotes_action = "De"  # A quoted value in a docstring can be copied into code.

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4

default_role = "code"
add_module_names = napoleon_use_rtype = False
napoleon_use_param = False  # Names that share a description stay on one line.
napoleon_custom_sections = [("Attributes", "params_style")]
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"


def saved_figures(block, block_vars, gallery_conf):
    """Take the figures that a block of an example has saved, since pyplot knows none of them."""
    output = Path(block_vars["src_file"]).with_name("output")
    saved = sorted(output.glob("*.png"), key=lambda path: path.stat().st_mtime_ns)
    shown = [shutil.move(path, target) for path, target in zip(saved, block_vars["image_path_iterator"])]
    return "".join(figure_rst([path], gallery_conf["src_dir"]) for path in shown)


def clear_figures(gallery_conf, name):
    for path in DOCS.parent.glob("examples/output/*.png"):
        path.unlink()


sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "generated/gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": lambda name: EXAMPLES.index(Path(name).stem),
    "image_scrapers": [saved_figures],
    "reset_modules": [clear_figures],
    "capture_repr": (),
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": float("inf"),
    "show_signature": False,
}


def copy_readme(app):
    text = (DOCS.parent / "README.md").read_text("utf-8").replace("# sailmodels", "# Overview", 1)
    (DOCS / "generated").mkdir(exist_ok=True)
    (DOCS / "generated/readme.md").write_text(re.sub(r"\]\((?!http|#)", "](../../", text), "utf-8")


def adapt_page(app, name, source):
    """Lead links to the README and the examples to their pages, and make the sidebar from the index's tables."""
    text = source[0].replace("](../../docs/", "](/")
    text = re.sub(r"\]\((?:\.\./)+README\.md", "](/generated/readme.md", text)
    text = re.sub(r"\]\((?:\.\./)+examples/(\w+)\.py\)", r"](/generated/gallery/\1.rst)", text)
    text = re.sub(r"\]\((?:\.\./)+examples/?\)", "](/generated/gallery/index.rst)", text)
    if name == "index":
        for caption, section in re.findall(r"^## ([^\n]+)\n(.*?)(?=^## |\Z)", text, re.DOTALL | re.MULTILINE):
            pages = "\n".join(re.findall(r"\]\(([^)]+)\)", section))
            text += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"
    source[0] = text


def keep_first_line(app, kind, name, value, options, lines):
    """Napoleon would take the words before a colon in a property's first line for its type."""
    if kind == "property":
        lines[:0] = ["..", ""]


def hide_constructor(app, kind, name, value, options, signature, returns):
    """Users are given results, and never make them."""
    if kind == "class" and value.__name__ not in ("Sail", "SailRegressor", "SailClassifier"):
        return "", None
    return None


def add_style(app, name, template, context, doctree):
    context["metatags"] = context.get("metatags", "") + STYLE


def inline_math(translator, node):
    translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def block_math(translator, node):
    formula = convert(node.astext(), display="block")
    translator.body.append(f'<div class="formula">{formula}</div>')
    raise nodes.SkipNode


def setup(app):
    logging.basicConfig(level=logging.WARNING)  # Otherwise the theme's colour schemes turn on every log.
    # Browsers draw MathML themselves, so the formulas need no script from the network.
    app.add_html_math_renderer("mathml", (inline_math, None), (block_math, None))
    app.connect("builder-inited", copy_readme)
    app.connect("source-read", adapt_page)
    app.connect("html-page-context", add_style)
    app.connect("autodoc-process-docstring", keep_first_line, priority=400)
    app.connect("autodoc-process-signature", hide_constructor)
