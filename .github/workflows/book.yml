name: Test and publish

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

# One run at a time for each branch, so that an older run cannot publish last. A run on main
# is never cancelled, because it may be half-way through a deployment.
concurrency:
  group: book-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

jobs:
  test:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        part: [lint, installs, tests, notebooks]
    steps:
      - uses: actions/checkout@v7
        with:
          fetch-depth: 0 # pip installs from this clone
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: requirements.lock
      - run: bash .ci/run ${{ matrix.part }}

  publish:
    if: github.event_name == 'push'
    needs: test
    runs-on: ubuntu-latest
    permissions:
      contents: read
      pages: write
      id-token: write
    environment: github-pages
    env:
      # A rerun keeps the earlier attempt's artifacts, and the deployment refuses two of one name.
      ARTIFACT: pages-${{ github.run_attempt }}
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: requirements.lock
      - run: make html
      - uses: actions/upload-pages-artifact@v5
        with:
          name: ${{ env.ARTIFACT }}
          path: _build/html
      - uses: actions/deploy-pages@v5
        with:
          artifact_name: ${{ env.ARTIFACT }}
