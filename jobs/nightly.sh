#!/bin/sh
# For cron:  15 2 * * *  DATA=/srv/sales /opt/jobs/nightly.sh >>/var/log/fastdemand.log 2>&1
# Running it again finishes an interrupted run, and does nothing after a complete one.
exec fastdemand run --job "$(dirname "$0")/nightly.toml" --resume "$@"
