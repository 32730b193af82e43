#!/bin/sh
# Runs cluster.toml on the scheduler that SCHEDULER names. Without one, it starts a scheduler and
# WORKERS workers on this machine, and stops them afterwards.
set -eu

if [ -z "${SCHEDULER:-}" ]; then
    folder=$(mktemp -d)
    export SCHEDULER="$folder/scheduler.json"
    loopback="--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
    dask scheduler $loopback --port 0 --scheduler-file "$SCHEDULER" &
    scheduler=$!
    dask worker $loopback --nworkers "${WORKERS:-2}" --nthreads 1 --scheduler-file "$SCHEDULER" &
    workers=$!
    trap 'kill $workers; wait $workers || :; kill $scheduler; wait; rm -r "$folder"' EXIT
fi

fastdemand run --job "$(dirname "$0")/cluster.toml" "$@"
