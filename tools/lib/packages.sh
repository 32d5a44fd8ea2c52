# shellcheck shell=bash disable=SC2034
# What tools/setup provides, by group. Every group includes `build`.

# Debian packages to install, as PACKAGE or PACKAGE:PROOF. A package counts as present when dpkg has
# it or when its proof (by default its own name) is a command, a pkg-config module or a file.
# Nothing here may start a service: such a package goes in UNPACK.
declare -A INSTALL=(
  [build]="bazel-bootstrap:bazel g++ pkgconf:pkg-config libabsl-dev:absl_status
    liburing-dev:liburing"
  [unit]="libgtest-dev:gtest libgmock-dev:gmock libbenchmark-dev:benchmark
    python3:/usr/bin/python3"
  [test]="clang libclang-rt-14-dev llvm-14:llvm-symbolizer-14 lld curl wrk apache2-utils:ab
    libhiredis-dev:hiredis libcurl4-openssl-dev:libcurl libssl-dev:openssl openssl spin gdb
    libpq-dev:libpq libjemalloc-dev:jemalloc valgrind strace cmake make git"
  [lint]="clang clang-format clang-tidy shellcheck flake8 mypy git"
  [bench]="wrk httperf linux-perf golang-go:go libboost-context-dev libboost-fiber-dev libst-dev
    libmimalloc2.0 python3-matplotlib git"
  [fuzz]="clang libclang-rt-14-dev llvm-14:llvm-symbolizer-14"
)

# What to unpack into the cache instead of installing it: names from CONTENTS.
declare -A UNPACK=(
  [test]="nginx redis-server postgres llhttp"
  [lint]="buildifier"
  [bench]="nginx h2o lighttpd apache2 redis-server"
  [fuzz]="llhttp"
)

# The Debian packages behind each name, with the libraries that a minimal system lacks.
declare -A CONTENTS=(
  [apache2]="apache2-bin libapr1 libaprutil1"
  [h2o]="h2o libyaml-0-2"
  [lighttpd]="lighttpd libnettle8 libxxhash0"
  [llhttp]="node-llhttp"
  [nginx]="nginx"
  [postgres]="postgresql-15 libicu72 libxml2"
  [redis-server]="redis-server redis-tools libatomic1 libjemalloc2 liblzf1"
)

# The groups that a group includes, besides `build`.
declare -A INCLUDES=([test]="unit" [lint]="unit" [bench]="unit" [fuzz]="unit")

# Debian has no buildifier. This npm package holds the binary.
BUILDIFIER_PACKAGE=@bazel/buildifier@8.2.1
BUILDIFIER_SHA256=6ceb7b0ab7cf66fceccc56a027d21d9cc557a7f34af37d2101edb56b92fcfa1a
