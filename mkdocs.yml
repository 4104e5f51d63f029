# `make docs` builds the manual into site/. It needs no network, and neither does the site.
site_name: uqengine
site_description: From CT scans to the stiffness and strength of the next part, with confidence intervals
dev_addr: 127.0.0.1:8000
use_directory_urls: false  # The pages then also open straight from the disk.
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
exclude_docs: |
  *.py
  __pycache__/
  site/requirements.txt

theme:
  name: material
  font: false  # The default fonts come from the network.
  palette:
    primary: blue grey
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - navigation.tabs
    - search.highlight
    - toc.follow
extra_css: [site/style.css]
hooks: [docs/site/hooks.py]
plugins:
  - search:
      separator: '[\s\-_.,:()\[\]=]+'  # So that "yield" finds `yield_strength`.

markdown_extensions:
  - tables
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # The same anchors as on GitHub.
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences

nav:
  - Home: index.md
  - Tutorials:
      - A scanned coupon: tutorials/coupon.md
      - A B-basis value: tutorials/b_basis.md
      - The margin of a bracket: tutorials/bracket.md
      - Bone and foam: tutorials/foam.md
  - How-to guides:
      - Prepare the input:
          - guides/scans.md
          - guides/lattices.md
          - guides/graded.md
          - guides/drawings.md
          - guides/materials.md
          - guides/lab_files.md
      - Model the material:
          - guides/models.md
          - guides/printing.md
          - guides/resampled.md
          - guides/calibration.md
          - guides/variation.md
      - Run a study:
          - guides/studies.md
          - guides/boundaries.md
          - guides/sample_size.md
          - guides/clusters.md
          - guides/gpu.md
      - Compute more:
          - guides/analyses.md
          - guides/buckling.md
          - guides/yield_surface.md
          - guides/crush.md
          - guides/design.md
      - Use the results:
          - guides/report.md
          - guides/lab_tests.md
          - guides/design_values.md
          - guides/cards.md
          - guides/results.md
  - Explanation:
      - explanation/errors.md
      - explanation/mesh_convergence.md
      - explanation/solver.md
      - explanation/method.md
      - explanation/paper.md
      - explanation/performance.md
      - explanation/architecture.md
  - Validation:
      - validation/index.md
      - validation/solver.md
      - validation/calibration.md
      - validation/statistics.md
      - validation/analyses.md
      - validation/parts.md
      - validation/crush.md
      - validation/real_scans.md
      - validation/paper.md
  - Reference:
      - Functions, keys and commands: reference/api.md
      - reference/store.md
      - reference/glossary.md
