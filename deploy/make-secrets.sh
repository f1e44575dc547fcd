#!/usr/bin/env bash
# make-secrets.sh FOLDER [HOST...]: a self-signed certificate for localhost, "mixsense" and each
# HOST, a token that may write and one that may only read.
set -euo pipefail

folder=${1:?give the folder to create, such as deploy/secrets}
names=IP:127.0.0.1
for host in localhost mixsense "${@:2}"; do names+=",DNS:$host"; done

# The folder keeps other users out. Its files are readable, so a container's user can mount them.
mkdir -m 700 "$folder"
cd "$folder"
openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 825 -subj /CN=mixsense \
  -addext "subjectAltName=$names" -keyout tls.key -out tls.crt
openssl rand -hex 32 >token
openssl rand -hex 32 >read-token
chmod 644 tls.key tls.crt token read-token
