# Publishes the manual on GitHub Pages, with the history of the speed benchmarks under speed/.
# In the repository's settings, the source of Pages must be "GitHub Actions".
name: site
on:
  push:
    branches: [main]

permissions:
  contents: read

concurrency: site

jobs:
  build:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - uses: actions/cache@v4
        with:
          path: .asv/results
          key: asv-${{ github.sha }}
          restore-keys: asv-
      # ASV files results under the host's name, and each runner has a new one.
      - run: sudo hostname github-runner
      - run: make speed-history
      - run: make docs
      - uses: actions/upload-pages-artifact@v3
        with:
          path: site

  publish:
    needs: build
    runs-on: ubuntu-latest
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deployment.outputs.page_url }}
    steps:
      - id: deployment
        uses: actions/deploy-pages@v4
