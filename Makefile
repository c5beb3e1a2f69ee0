# Every target first installs the Debian packages that it lacks, and says so.

PREFIX ?= /usr/local
TARGET := $(or $(CARGO_TARGET_DIR),target)

BUILD_PACKAGES := build-essential pkg-config libudev-dev libusb-1.0-0-dev libsoapysdr-dev
TEST_PACKAGES := dbus-daemon dbus-bin xdg-dbus-proxy libglib2.0-dev systemd umockdev airspy airspyhf libairspy0 libairspyhf1 rtl-433 multimon-ng \
	python3-venv python3-dbus python3-numpy libairspy-dev libairspyhf-dev soapysdr-tools soapysdr-module-airspy \
	python3-soapysdr python3-prometheus-client curl jq

.PHONY: build run test lint deb install test-desktop test-vm test-arm bench soak

build:
	@.ci/need $(BUILD_PACKAGES)
	packaging/build

# The dev profile builds sooner, and `make test` goes on from it.
run:
	@.ci/need $(BUILD_PACKAGES) dbus-daemon
	cargo build --workspace --bins --examples
	@examples/tour.sh $(TARGET)/debug

test:
	@.ci/need $(BUILD_PACKAGES) $(TEST_PACKAGES)
	cargo build --workspace --lib --bins --examples
	cargo test --workspace --no-fail-fast

lint:
	@.ci/need $(BUILD_PACKAGES) python3-venv
	@.ci/lint

deb:
	@.ci/need $(BUILD_PACKAGES)
	packaging/deb

install:
	@.ci/need $(BUILD_PACKAGES)
	PREFIX='$(PREFIX)' DESTDIR='$(DESTDIR)' packaging/install

test-desktop:
	@.ci/need $(BUILD_PACKAGES) $(TEST_PACKAGES)
	cargo build --workspace --lib --bins --examples
	cargo test --workspace --no-fail-fast --test programs --test apps --test serve -- --ignored

test-vm:
	@.ci/need $(BUILD_PACKAGES)
	tests/vm/run

test-arm:
	@.ci/need $(BUILD_PACKAGES)
	tests/arm/run
	tests/arm/run packaging/deb

bench:
	@.ci/need $(BUILD_PACKAGES) $(TEST_PACKAGES)
	benches/run
	benches/stand-ins
	tests/arm/run benches/arm/count

soak:
	@.ci/need $(BUILD_PACKAGES) $(TEST_PACKAGES)
	cargo build --workspace --lib --bins --examples
	SOAK_MISHAPS=$(or $(SOAK_MISHAPS),10000) cargo test --workspace --test timing soak:: -- --nocapture
