# `make docs` builds the site into site/. tools/site_hooks.py adds the pages from outside docs/.
site_name: skybench
site_description: Race interpolators, shear reconstructors and gridders, and use the winners
use_directory_urls: false
strict: true
hooks: [tools/site_hooks.py]
extra_css: [site.css, live.css]

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

theme:
  name: material
  font: false
  icon: { logo: material/telescope }
  palette: { primary: blue grey }
  features: [content.code.copy, navigation.footer, navigation.indexes, navigation.tabs]

markdown_extensions:
  - md_in_html
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
      toc_depth: 2
      # The anchors are GitHub's, as the same pages are read there.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., plugins]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_unknown_params: false }
            extensions: [tools/site_signatures.py]
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Home: index.md
  - Tutorials:
      - Stars: tutorials/stars.md
      - Galaxies: tutorials/galaxies.md
      - Scans: tutorials/scans.md
      - Your own method: tutorials/method.md
      - Your own track: tutorials/track.md
  - Your data:
      - Commands: commands.md
      - Files: files.md
      - Ranking on your data: ranking.md
      - PSF models: psf-models.md
      - Which sources are stars: choosing-stars.md
      - Removing stripes: stripes.md
      - Mass maps: mass-maps.md
      - Moving from cygrid: cygrid.md
      - Computing clusters: clusters.md
  - Racing:
      - How methods are ranked: referee.md
      - The PSF track: tracks/psf.md
      - The shear track: tracks/shear.md
      - The gridding track: tracks/grid.md
      - Suites: suites.md
      - Reports: reports.md
      - Running again: resuming.md
      - Writing a plugin: plugins.md
      - Methods that learn: training.md
      - From a notebook to a paper: own-methods.md
      - Running a competition: challenges.md
      - A competition on GitHub: challenges-on-github.md
      - Files of a challenge: formats.md
  - Results:
      - reports/README.md
      - GREAT10-like stars: reports/great10.md
      - GREAT10-like images: reports/great10-images.md
      - Survey-like exposures: reports/survey.md
      - Large gaps: reports/gaps.md
      - Star images: reports/psf-images.md
      - A space telescope: reports/space-psfs.md
      - Real DES stars: reports/des.md
      - DES stars with their flux: reports/des-flux.md
      - Masked shear: reports/kl-peaks.md
      - kappaTNG: reports/ktng.md
      - Cosmology: reports/cosmology.md
      - Gridding accuracy: reports/gridding.md
      - Scans that drift: reports/stripes.md
      - Gridding speed: reports/scaling.md
      - Performance: performance.md
  - API:
      - Overview: api.md
      - api/racing.md
      - api/files.md
      - api/interpolators.md
      - api/reconstructors.md
      - api/gridders.md
      - api/problems.md
      - api/science.md
      - api/plugins.md
  - Contributing:
      - contributing.md
      - Architecture: architecture.md
  - Glossary: glossary.md
  - Changelog: changelog.md
