site_name: pdmp
site_description: Piecewise-deterministic Markov processes in Python
site_dir: build/site
# Links name files, so the site opens from a folder without a server.
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
not_in_nav: /source/

# The hooks add the README as the front page, order the pages as it does, and list the public names in api.md.
hooks:
  - docs/hooks.py

theme:
  name: readthedocs

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            # The signatures carry the types, and a model's parameters may arrive as **hooks.
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            filters: ["!^_"]
            merge_init_into_class: true
            heading_level: 2
            show_if_no_docstring: true
            show_root_heading: true
            show_source: false
