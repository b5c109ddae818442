title: fairfunnel
author: the fairfunnel maintainers
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [_build, .venv, output, "**.ipynb_checkpoints"]
bibtex_bibfiles: [book/references.bib]

# papermill runs the notebooks. The book shows what they stored.
execute:
  execute_notebooks: "off"

parse:
  myst_enable_extensions: [colon_fence, deflist, dollarmath]

html:
  use_multitoc_numbering: true
  home_page_in_navbar: true

sphinx:
  local_extensions:
    rendered_book: book/_ext
  recursive_update: true # add to the theme options that `html` sets
  config:
    # Listed in full to leave out sphinx_thebe, which is unused and whose script throws an error.
    extensions:
      - sphinx_togglebutton
      - sphinx_copybutton
      - myst_nb
      - jupyter_book
      - sphinx_comments
      - sphinx_external_toc
      - sphinx_design
      - sphinx_book_theme
      - sphinxcontrib.bibtex
      - sphinx.ext.autodoc
      - sphinx.ext.napoleon
      - sphinx-mathjax-offline
      - rendered_book
    html_theme_options:
      # Otherwise pydata-sphinx-theme adds a bar of its own, with a second search box and hidden
      # menu buttons that take the visible ones' clicks (its issue 2451).
      navbar_persistent: []
    html_context:
      default_mode: auto
    # The copy button leaves out prompts and outputs, so that its text runs when it is pasted.
    copybutton_exclude: .linenos, .gp, .go
    nb_merge_streams: true
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_js_files: [contents.js, excerpts.js]
    myst_heading_anchors: 3
    numfig_format: { figure: "Figure %s.", table: "Table %s." }
    autodoc_typehints: none
    autodoc_member_order: bysource
    napoleon_use_ivar: true
    add_module_names: false
    bibtex_reference_style: author_year
