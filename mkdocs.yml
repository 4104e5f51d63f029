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
  - index.md
  - Tutorials:
      - tutorials/coupon.md
      - tutorials/foam.md
  - How-to guides:
      - guides/allowables.md
      - guides/boundaries.md
      - guides/buckling.md
      - guides/calibration.md
      - guides/clusters.md
      - guides/conduction.md
      - guides/crush.md
      - guides/design.md
      - guides/design_values.md
      - guides/drawings.md
      - guides/gallery.md
      - guides/gpu.md
      - guides/hot_spots.md
      - guides/lab_files.md
      - guides/lab_tests.md
      - guides/lattices.md
      - guides/materials.md
      - guides/models.md
      - guides/multifidelity.md
      - guides/own_analysis.md
      - guides/precision.md
      - guides/recipes.md
      - guides/report.md
      - guides/resampled.md
      - guides/risk.md
      - guides/scans.md
      - guides/studies.md
      - guides/variation.md
  - Explanation:
      - explanation/errors.md
      - explanation/extending.md
      - explanation/mesh_convergence.md
      - explanation/method.md
      - explanation/performance.md
      - explanation/solver.md
  - Validation:
      - validation/analyses.md
      - validation/calibration.md
      - validation/index.md
      - validation/paper.md
      - validation/real_scans.md
      - validation/solver.md
      - validation/statistics.md
  - Reference:
      - reference/api.md
      - reference/store.md
