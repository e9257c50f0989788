name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        # The oldest that is supported, and the image's.
        node: [20, 26]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with: { node-version: '${{ matrix.node }}', cache: npm }
      - run: npm ci
      - run: npm run lint
      - run: npm run typecheck
      - run: npm test
      - run: sudo test/system/install-packages
      - run: npm run test:system

  e2e:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    env:
      E2E_KIND: stock
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with: { node-version: 26, cache: npm }
      - uses: helm/kind-action@v1
        with: { install_only: true }
      - uses: azure/setup-helm@v4
      - run: sudo apt-get update && sudo apt-get install -y redis-tools
      - run: npm ci
      - run: npm run test:e2e:all
      - uses: actions/upload-artifact@v4
        if: failure()
        with: { name: e2e-logs, path: e2e/logs }
