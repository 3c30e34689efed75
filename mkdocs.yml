site_name: safeset
use_directory_urls: false  # so that the site opens from disk
theme:
  name: readthedocs
  highlightjs: false  # it would come from the network
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
  - toc:
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # the anchors that GitHub gives
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            merge_init_into_class: true
            separate_signature: true
            members_order: source
            docstring_options: {warnings: false}
nav:
  - index.md
  - Guides:
      - tutorial.md
      - specification.md
      - goals.md
      - probability.md
      - chance.md
      - release.md
      - data.md
      - people.md
      - worked-example.md
  - Connect a simulator:
      - fmu.md
      - matlab.md
      - simulink-export.md
      - external-simulators.md
      - python.md
      - clusters.md
  - Use the result:
      - claims.md
      - trust.md
      - numerics.md
      - questions.md
      - audit.md
  - Reference:
      - study.md
      - requirements.md
      - parameters.md
      - commands.md
      - api.md
      - log-format.md
      - method.md
      - measurements.md
      - sources.md
      - glossary.md
      - architecture.md
