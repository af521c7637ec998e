#!/bin/bash
# Runs in the guest. Each line `ID SCRIPT` from the host is answered by `ID STATUS OUT ERR`; the texts are base64.
# It is bash, not Node, so that it takes next to none of the memory under test.
echo -1000 >/proc/self/oom_score_adj
port=/dev/virtio-ports/castellan
until [ -e $port ]; do sleep 0.1; done
exec 3<>$port
mkdir -p /run/agent
export HOME=/root

answer() {
  local files=/run/agent/$1
  base64 -d <<<"$2" >"$files.sh"
  (echo 0 >/proc/self/oom_score_adj && exec setsid bash -e "$files.sh") </dev/null >"$files.out" 2>"$files.err" 3>&-
  echo "$1 $? $(base64 -w0 "$files.out") $(base64 -w0 "$files.err")" >"$files.answer"
  flock /run/agent/lock cat "$files.answer" >&3
  rm -f "$files".*
}

echo 'ready 0  ' >&3
while read -r id script <&3; do answer "$id" "$script" & done
