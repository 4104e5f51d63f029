#!/bin/sh
# Makes a private authority and one certificate in FOLDER. Whoever can read them can run code on the cluster.
set -eu
folder=${1:?usage: certificates.sh FOLDER}
umask 077
mkdir -p "$folder"
cd "$folder"
if [ -e key.pem ]; then
    echo "$folder already holds a key; remove it first" >&2
    exit 2
fi
new_key="-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
openssl req -x509 $new_key -days 365 -subj /CN=uqengine-authority -keyout ca-key.pem -out ca.pem \
    -addext keyUsage=critical,keyCertSign 2>/dev/null
openssl req -x509 $new_key -days 365 -subj /CN=uqengine -keyout key.pem -out cert.pem -CA ca.pem -CAkey ca-key.pem \
    -addext basicConstraints=critical,CA:FALSE 2>/dev/null
rm ca-key.pem  # Nobody can make another certificate.
