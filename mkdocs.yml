# `make docs` copies the pages into build/manual as they lie in the checkout, so that the same
# links serve both the site and the plain files.
site_name: drengine
docs_dir: build/manual
site_dir: build/site
use_directory_urls: false
strict: true

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # The site asks nothing of other hosts.
  features: [navigation.sections, navigation.footer, search.highlight, content.code.copy]

extra_css: [docs/site.css]

markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight
  - toc: {permalink: true, toc_depth: 3}

nav:
  - Overview: README.md
  - Start:
      - docs/installing.md
      - docs/tutorials/astronomer.md
      - docs/tutorials/laboratory.md
      - docs/tutorials/operator.md
      - docs/warnings.md
      - docs/glossary.md
      - docs/upgrading.md
      - docs/migrating.md
  - Reducing:
      - docs/fts2.md
      - docs/raw-files.md
      - docs/sky-cubes.md
      - docs/your-files.md
      - docs/lasers.md
      - docs/gifts.md
      - docs/spire.md
      - docs/batch.md
      - docs/memory.md
  - Using the results:
      - docs/quick-look.md
      - docs/errors.md
      - docs/extracting.md
      - docs/line-fits.md
      - docs/python.md
      - docs/formats.md
  - Operating:
      - docs/service.md
      - docs/clients.md
      - docs/oracdr.md
      - docs/deployment.md
      - protocols/soap.md
      - protocols/bridge.md
  - Method:
      - docs/method/fts2.md
      - docs/method/gifts.md
      - docs/method/spire.md
      - docs/trials.md
      - docs/performance.md
  - Reference:
      - docs/reference/parameters.md
      - docs/reference/stages.md
      - docs/reference/commands.md
      - docs/reference/python.md
  - Developing:
      - CONTRIBUTING.md
      - docs/architecture.md
