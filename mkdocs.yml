site_name: bmaplab
site_description: Simulate queues with bursty, correlated batch arrivals, solve them exactly, and compare the two
use_directory_urls: false  # so that it also opens from a folder, with no server
exclude_docs: "*.py"

theme:
  name: material
  font: false  # or each page would fetch fonts from elsewhere
  features: [content.code.copy, navigation.sections, navigation.footer]
  palette:
    primary: blue grey

extra_css: [site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            force_inspection: true  # the names are imported lazily, and some signatures are written out on import
            preload_modules: [queuemodel, sim, analytic, validation]
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false  # it cannot see into **options; a test compares them with the signature
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_source: false
            separate_signature: true
            merge_init_into_class: true
            members: false

nav:
  - Home: index.md
  - Learn:
      - install.md
      - upgrading.md
      - tutorial.md
      - bmap.md
      - find-your-model.md
  - Guides:
      - how-to.md
      - validation.md
      - sizing.md
      - campaigns.md
      - traces.md
      - own-rules.md
      - guides.md
  - Reference:
      - model-file.md
      - slot-rules.md
      - measures.md
      - results.md
      - commands.md
      - api.md
      - files.md
      - glossary.md
  - Background:
      - exact.md
      - simulation.md
      - figures.md
      - Misprints: misprints.md
      - architecture.md
