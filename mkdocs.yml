site_name: tlsm-bids
use_directory_urls: false

theme:
  name: mkdocs
  highlightjs: false
  navigation_depth: 3

validation:
  omitted_files: warn
  anchors: warn

markdown_extensions:
  - tables
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options:
              warn_missing_types: false
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true

nav:
  - Home: index.md
  - Start:
      - Tutorial: tutorial.md
      - Starting points: starting-points.md
      - Glossary: glossary.md
  - Questions:
      - Choosing a test: choosing-a-test.md
      - A reviewer's questions: questions.md
      - Prediction: prediction.md
      - Single cases: single-cases.md
      - Designs: designs.md
      - Kinds of network: networks.md
      - Disconnection: disconnection.md
      - Named tracts: tracts.md
      - Lesion maps: lesion-maps.md
      - Preprocessing: preprocessing.md
      - Reports: reports.md
      - Containers: containers.md
      - Clusters: clusters.md
  - Reference:
      - Options: options.md
      - Stages: stages.md
      - Inputs: inputs.md
      - Outputs: outputs.md
      - Connectivity: connectivity.md
      - Template spaces: spaces.md
      - Method: method.md
      - Python: python.md
      - API reference: api.md
      - Plugins: plugins.md
      - Architecture: architecture.md
  - Evidence:
      - Validation: validation.md
      - Validation of connectivity: validation-connectivity.md
      - Replication: replication.md
      - Performance: performance.md
