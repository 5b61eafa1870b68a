# A workflow for your own repository: copy it to .github/workflows/, and name your study and your copy of pycosim.
name: flights

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
        with:
          submodules: true
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: pip install ./pycosim # a submodule here; a wheel or a git URL will do
        env:
          PIP_EXTRA_INDEX_URL: https://download.pytorch.org/whl/cpu # torch without its GPU libraries

      - name: Get the main branch's last results
        uses: actions/cache/restore@v4
        with:
          path: baseline
          # A changed study draws other cases, so it starts with no baseline. List any study that it extends too.
          key: flights-${{ hashFiles('studies/fleet.yaml') }}-${{ github.sha }}
          restore-keys: flights-${{ hashFiles('studies/fleet.yaml') }}-

      - name: Fly
        run: |
          if [ "$GITHUB_EVENT_NAME" = pull_request ] && [ -d baseline ]; then set -- --baseline baseline; fi
          pycosim batch studies/fleet.yaml --out results "$@"

      - if: ${{ !cancelled() && hashFiles('results/summary.md') != '' }}
        run: cat results/summary.md >> "$GITHUB_STEP_SUMMARY"
      - if: ${{ !cancelled() }}
        uses: actions/upload-artifact@v4
        with:
          name: flights
          path: results

      - if: github.event_name == 'push'
        run: mkdir -p baseline && cp results/results.parquet baseline/
      - if: github.event_name == 'push'
        uses: actions/cache/save@v4
        with:
          path: baseline
          key: flights-${{ hashFiles('studies/fleet.yaml') }}-${{ github.sha }}
