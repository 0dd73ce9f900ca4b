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
      - Tutorial from fMRI: tutorial.md
      - Tutorial from masks: tutorial-masks.md
      - Starting points: starting-points.md
      - Glossary: glossary.md
  - Guides:
      - Choosing a test and a design: choosing-a-test.md
      - A reviewer's questions: questions.md
      - Prediction: prediction.md
      - Single cases: single-cases.md
      - Lesion maps: lesion-maps.md
      - Disconnection and tracts: disconnection.md
      - Kinds of network: networks.md
      - Raw images: preprocessing.md
      - Template spaces: spaces.md
      - Containers: containers.md
      - Clusters: clusters.md
  - Reference:
      - Options: options.md
      - Stages: stages.md
      - Inputs: inputs.md
      - Reports and outputs: outputs.md
      - Columns: columns.md
      - From BOLD to a network: connectivity.md
      - From a network to a p-value: method.md
      - Python: python.md
      - API reference: api.md
      - Plugins: plugins.md
      - Architecture: architecture.md
  - Evidence: evidence.md
  - The paper's simulations: simulations.md
