site_name: holod_jl
site_description: Waves, heat and effective properties in rough media
use_directory_urls: false
exclude_docs: "*.py"
hooks: [docs/hooks.py]
extra_css: [site.css]

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: /examples/

markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true, inline_syntax: [dollar], block_syntax: [dollar]}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            extensions: ["docs/hooks.py:Examples"]
            docstring_section_style: list
            # One entry may describe several arguments; tests/test_docstrings.py checks them all.
            docstring_options:
              warn_unknown_params: false
              warn_missing_types: false
              returns_multiple_items: false
              returns_named_value: false
            filters: ["!^_"]
            members_order: source
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_signature_annotations: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false

nav:
  - Home: index.md
  - First steps:
      - getting-started.md
      - Which space: spaces.md
      - gallery.md
  - Reproduce and extend the paper:
      - Tutorial: tutorial-analyst.md
      - paper.md
      - parameters.md
      - extending.md
  - A seismic survey and its inversion:
      - Tutorial: tutorial-engineer.md
      - layers.md
      - Inversion: inversion.md
  - An ultrasonic inspection:
      - Tutorial: tutorial-inspection.md
      - elastic.md
  - A scan's effective properties: periodic.md
  - Bands and resonances: frequencies.md
  - For every job:
      - accuracy.md
      - Faces, transducers and voids: physics.md
      - case-files.md
      - Reading files: reading.md
      - export.md
      - saved-spaces.md
      - time-stepping.md
      - performance.md
  - Reference:
      - API overview: api.md
      - reference.md
      - method.md
      - backends.md
      - architecture.md
      - contributing.md
      - bibliography.md
