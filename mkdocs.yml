site_name: satpy-avhrr-pathfinder
site_description: A satpy reader for AVHRR Level 1b with the Pathfinder calibration
site_dir: build/site
use_directory_urls: false
exclude_docs: |
  hooks.py
  __pycache__/
hooks: [docs/hooks.py]
watch: [README.md, satpy_avhrr_pathfinder]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the default fonts would come from another host
  palette: {primary: blue grey, accent: indigo}
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

extra_css: [style.css]

markdown_extensions:
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            # The parameters of a function include the reader's options, which its signature takes as keywords.
            docstring_options: {warn_unknown_params: false}
            heading_level: 3
            members: false
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Overview: index.md
  - tutorial.md
  - How-to guides:
      - how-to/get-files.md
      - how-to/maps.md
      - how-to/grids.md
      - how-to/sites.md
      - how-to/match-ups.md
      - how-to/satellites.md
      - how-to/netcdf.md
      - how-to/uncertainty.md
      - how-to/positions.md
      - how-to/station.md
      - how-to/migration.md
      - validation.md
      - how-to/cite.md
  - Reference:
      - reference.md
      - api.md
      - commands.md
      - files.md
      - eps.md
      - composites.md
      - grids.md
      - sites.md
      - netcdf.md
      - constants.md
      - glossary.md
  - Methods and figures:
      - methods.md
      - cloud.md
      - uncertainty.md
      - positions.md
      - terrain.md
      - shoreline.md
      - resampling.md
      - accuracy.md
      - performance.md
  - development.md
