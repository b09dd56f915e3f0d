# Publishes the manual on GitHub Pages, with the history of the speed benchmarks under speed/.
# Their results are kept on the branch speed-results.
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
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Fetch the results so far
        run: |
          git worktree add --orphan -b speed-results .asv/results
          if git rev-parse --quiet --verify origin/speed-results; then
            git -C .asv/results reset --hard origin/speed-results
          fi
      # ASV files results under the host's name, and each runner has a new one.
      - run: sudo hostname github-runner
      - run: make speed-history
      - name: Keep the new results
        working-directory: .asv/results
        run: |
          git config user.name "github-actions[bot]"
          git config user.email "github-actions[bot]@users.noreply.github.com"
          git add --all
          git diff --cached --quiet || git commit --message "Add the results of $GITHUB_SHA"
          git push origin speed-results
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
