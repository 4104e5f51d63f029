#!/bin/sh
# Starts one part of a cluster with TLS, from a folder that holds tls/ (see certificates.sh).
#
#   node.sh scheduler HOST [options]        listens on tls://HOST:8786
#   node.sh worker ADDRESS [options]        one process for each core
#   node.sh gpu-worker ADDRESS [options]    one process for each GPU; needs dask-cuda, and its Dask on every node
#   node.sh COMMAND...                      a client, such as: uqengine run ... --scheduler ADDRESS
set -eu
set -a
. "$(dirname "$0")/tls.env"
set +a

# Dashboards are plain HTTP, so they stay on loopback. Dask would pause a worker for good above its memory limit.
role=${1:?usage: see the top of this script}
case $role in
    scheduler) host=$2; shift 2; exec dask scheduler --protocol tls --host "$host" --dashboard-address 127.0.0.1:8787 "$@" ;;
    worker) address=$2; shift 2
        cores=$(unset OMP_NUM_THREADS OMP_THREAD_LIMIT; nproc)  # These would cap its count.
        exec dask worker "$address" --nworkers "$cores" --nthreads 1 --memory-limit 0 --dashboard-address 127.0.0.1:0 "$@" ;;
    gpu-worker) address=$2; shift 2; exec dask cuda worker "$address" --memory-limit 0 --dashboard-address 127.0.0.1:0 "$@" ;;
    *) exec "$@" ;;
esac
