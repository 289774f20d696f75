#!/bin/sh
# Runs the host's commands. A request is "NUMBER BASE64"; its answer is "NUMBER STATUS BASE64".
exec 3<>/dev/virtio-ports/agent
while read -r number command <&3; do
    answer=$(sh -c "$(echo "$command" | base64 -d)" 2>&1 </dev/null 3>&-)
    status=$?
    echo "$number $status $(printf %s "$answer" | base64 -w0)" >&3
done
