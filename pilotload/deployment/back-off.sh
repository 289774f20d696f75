#!/bin/sh
# Spaces out the starts of a service that keeps crashing. systemd's own RestartSteps is newer than Pi OS 12.
state=${RUNTIME_DIRECTORY:-/run/pilotload}/crashes
now() { read -r uptime _ </proc/uptime; echo "${uptime%.*}"; }
[ ! -s "$state" ] || read -r crashes started <"$state"
: "${crashes:=0}" "${started:=0}"

if [ "$1" = start ]; then
    if [ "$crashes" -ge 3 ]; then
        seconds=$((crashes >= 7 ? 60 : 5 << (crashes - 3)))
        echo "It has crashed $crashes times in a row. Starting again in $seconds s."
        sleep "$seconds"
    fi
    started=$(now)
elif [ "${SERVICE_RESULT:-success}" = success ]; then
    crashes=0
elif [ $(($(now) - started)) -ge 120 ]; then
    crashes=1
else
    crashes=$((crashes + 1))
fi
echo "$crashes $started" >"$state"
