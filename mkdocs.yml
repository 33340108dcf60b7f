site_name: pann-fem
strict: true
use_directory_urls: false  # so that the built site also opens from a folder
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.tabs, navigation.footer, content.code.copy]
extra_css: [images/site.css]
hooks: [tools/mkdocs_hooks.py]
not_in_nav: source/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 2
            show_root_heading: true
            inherited_members: true
            show_source: false
            show_bases: false
            show_submodules: false
            separate_signature: true
            show_signature_annotations: true
            merge_init_into_class: true
            docstring_section_style: list

nav:
  - Start: index.md
  - With a dolfinx script:
      - own-script.md
      - training.md
      - own-network.md
      - solver.md
      - contact.md
      - stability.md
      - memory.md
      - cluster.md
      - export.md
  - With lab files and a part:
      - tutorial.md
      - actuator.md
      - heel-pad.md
      - data-files.md
      - report.md
      - predict.md
      - case-files.md
      - meshes.md
      - results.md
      - sweeps.md
      - design.md
      - printing.md
      - cells.md
      - calibration.md
  - Gallery: gallery/index.md
  - Reference:
      - reference/api.md
      - reference/docstrings.md
      - reference/commands.md
      - reference/study-file.md
      - reference/case-file.md
      - reference/design-file.md
      - reference/model-file.md
      - reference/model-versions.md
      - reference/results.md
      - reference/replacing.md
      - reference/limits.md
  - Methods:
      - methods/theory.md
      - methods/checks.md
      - methods/reading.md
      - methods/fit.md
      - methods/memory.md
      - methods/frozen.md
      - methods/verdict.md
      - methods/elements.md
      - methods/newton.md
      - methods/linear.md
      - methods/stability.md
      - methods/contact.md
      - methods/design.md
      - methods/calibration.md
  - Figures:
      - Laboratory data: figures/lab.md
      - Synthetic families: figures/families.md
      - Ogden's laws, brain and foams: figures/materials.md
      - Anisotropy: figures/anisotropy.md
      - Materials with memory: figures/memory.md
      - The paper's studies: figures/paper.md
      - Speed of assembly: figures/speed.md
      - Whole solves: figures/solve.md
      - Ordinary jobs: figures/jobs.md
      - Scale: figures/scale.md
      - Reference problems: figures/reference.md
      - Invariance and the mesh's error: figures/robustness.md
      - Contact: figures/contact.md
      - Buckling and snaps: figures/stability.md
      - Design: figures/design.md
      - Unit cells: figures/cells.md
      - Calibration: figures/calibration.md
      - Input decks: figures/decks.md
      - Export: figures/export.md
      - Sweeps, slices and graded decks: figures/handover.md
  - Maintainers:
      - maintainers/contributing.md
      - maintainers/compiler.md
