name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  ci:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    # The image has nvcc. The kernels run on the simulator, so no GPU is needed.
    container: nvidia/cuda:13.0.1-devel-ubuntu24.04
    steps:
      - name: Install what the next two steps need
        run: |
          apt-get update -qq
          apt-get install -y -qq --no-install-recommends git ca-certificates curl bzip2
          git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - uses: actions/checkout@v4
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - run: .ci/run
