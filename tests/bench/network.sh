#!/usr/bin/env bash
# network.sh DELAY COMMAND...: run an Open MPI program on 4 hosts that are network namespaces, over TCP.
# Each host's link is delayed by DELAY milliseconds in both directions. Needs root, iproute2 and, for
# a delay, vde-switch and vde-wirefilter. No namespace has a route out, and all are removed afterwards.
set -euo pipefail
delay=$1; shift
name=kakz$$ net=10.213.0 folder=$(mktemp -d) made=()

remove() {
  for space in "${made[@]}"; do
    ip netns pids "$space" | xargs -r kill 2>/dev/null || true
    ip netns delete "$space"
  done
  rm -rf "$folder"
}
trap remove EXIT
trap 'exit 1' INT TERM

add() { ip netns add "$1"; made+=("$1"); ip -n "$1" link set lo up; }
hub() { ip netns exec "$name" "$@"; }
bridge() { hub ip link add "$1" up type bridge; }

add "$name"
bridge switch
hub ip address add $net.100/24 dev switch
for host in 1 2 3 4; do
  add "$name-$host"
  hub ip link add "link$host" type veth peer name eth0 netns "$name-$host"
  ip -n "$name-$host" address add "$net.$host/24" dev eth0
  ip -n "$name-$host" link set eth0 up
  if [ "$delay" = 0 ]; then
    hub ip link set "link$host" master switch up
    continue
  fi
  bridge "own$host"
  hub ip tuntap add "near$host" mode tap
  hub ip tuntap add "far$host" mode tap
  hub ip link set "link$host" master "own$host" up
  hub ip link set "near$host" master "own$host" up
  hub ip link set "far$host" master switch up
  hub vde_switch --daemon --hub --tap "near$host" --sock "$folder/$host" </dev/null &>"$folder/log"
  hub setsid -f sh -c "sleep infinity | wirefilter -v $folder/$host:tap://far$host -d $delay" \
    </dev/null &>"$folder/log"
done

# Open MPI starts its daemons through this, as it would through ssh.
cat >"$folder/enter" <<END
#!/bin/sh
host=$name-\${1##*.}; shift
exec ip netns exec \$host unshare --uts sh -c "hostname \$host; \$*"
END
chmod +x "$folder/enter"
hub mpiexec -n 4 --host $net.1,$net.2,$net.3,$net.4 --mca plm_rsh_agent "$folder/enter" \
  --mca plm_rsh_no_tree_spawn 1 --mca oob_tcp_if_include $net.0/24 \
  --mca btl tcp,self --mca btl_tcp_if_include $net.0/24 "$@"
