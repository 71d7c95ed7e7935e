site_name: jaxspat
site_description: Spatial dependence, its breaks, and spatial volatility, in JAX
strict: true
use_directory_urls: false
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  surface.py
  __pycache__/
extra_css: [style.css]
validation:
  omitted_files: warn
  anchors: warn

theme:
  name: material
  font: false
  palette: { primary: blue }
  features: [content.code.copy, navigation.sections, search.highlight]

markdown_extensions:
  - tables
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warnings: false }
            inherited_members: true
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            heading_level: 3

nav:
  - index.md
  - Guides: [guide-regions.md, guide-risk.md]
  - Models: [panel.md, sar.md, spillover.md, sparch.md, switching.md]
  - Inference: [breaks.md, diagnostics.md, risk.md, posteriors.md, studies.md]
  - Input and output: [data.md, configs.md]
  - Reference: [api.md, reference.md, phrasebook.md, papers.md, performance.md, architecture.md]
