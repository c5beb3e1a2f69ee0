/* A program's side of a radio on libusb: finding it, its requests, its transfers, and listening for a tone. */
#include <complex.h>
#include <libusb-1.0/libusb.h>
#include <math.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define CHECK(condition) ((condition) ? (void)0 : fail(#condition, __LINE__))
/* Handles a radio's events, unless a thread does, until the condition holds. */
#define AWAIT(radio, condition) \
    for (double began = now(); !(condition); step(radio)) \
        if (now() - began > 25) fail("waited in vain for " #condition, __LINE__)

enum { R2 = 0x60a1, HF = 0x800c, OTHER = 0x2838, OUR_BUS = 100, SAMPLES = 0x81, KEPT = 1024 };

struct radio {
    libusb_context *context;
    libusb_device_handle *handle;
    int product;
    bool is_packed, has_thread;
    pthread_t thread;
    struct libusb_transfer *transfers[16];
    int count;
    atomic_bool resubmits, handles_events;
    atomic_int in_flight, faults;
    atomic_llong bytes;
    /* The tone that is looked for, in cycles a sample, and its amplitude in the last transfer. */
    _Atomic double cycles, amplitude;
};

static void fail(const char *what, int line) {
    printf("line %d: %s\n", line, what);
    exit(1);
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

/* Has the test do something. */
static void ask(const char *request) {
    printf("%s\n", request);
    fflush(stdout);
    CHECK(getchar() == '\n');
}

static int product_of(libusb_device *device) {
    struct libusb_device_descriptor descriptor;
    CHECK(libusb_get_device_descriptor(device, &descriptor) == 0);
    return descriptor.idProduct;
}

/* Opens the device with this product id and, unless that is 0, this last port. */
static void open_radio(struct radio *radio, libusb_context *context, int product, int port) {
    *radio = (struct radio){.context = context, .product = product};
    libusb_device **list, *found = NULL;
    CHECK(libusb_get_device_list(context, &list) > 0);
    for (libusb_device **device = list; *device; device++) {
        if (!found && product_of(*device) == product && (!port || libusb_get_port_number(*device) == port))
            found = *device;
        else
            libusb_unref_device(*device);
    }
    libusb_free_device_list(list, 0);
    CHECK(found && libusb_open(found, &radio->handle) == 0 && libusb_get_device(radio->handle) == found);
    libusb_unref_device(found);
    CHECK(libusb_kernel_driver_active(radio->handle, 0) == 0);
    CHECK(libusb_set_configuration(radio->handle, 1) == 0 && libusb_claim_interface(radio->handle, 0) == 0);
}

static int get(struct radio *radio, int request, int index, void *reply, int length) {
    return libusb_control_transfer(radio->handle, 0xC0, request, 0, index, reply, length, 2000);
}

static int put(struct radio *radio, int request, int value, int index, void *data, int length) {
    return libusb_control_transfer(radio->handle, 0x40, request, value, index, data, length, 2000);
}

/* An R2's setter, and its reply. */
static int set(struct radio *radio, int request, int index) {
    uint8_t reply = 0xEE;
    int length = get(radio, request, index, &reply, 1);
    return length == 1 ? reply : length;
}

static void tune(struct radio *radio, uint32_t hertz) {
    uint32_t word = radio->product == HF ? __builtin_bswap32(hertz / 1000) : hertz;
    CHECK(put(radio, radio->product == HF ? 2 : 13, 0, 0, &word, 4) == 4);
}

static void switch_on(struct radio *radio) {
    CHECK(put(radio, 1, 0, 0, NULL, 0) == 0 && libusb_clear_halt(radio->handle, SAMPLES) == 0);
    CHECK(put(radio, 1, 1, 0, NULL, 0) == 0);
}

/* Sample n, scaled so that a tone's amplitude is that of its strongest spectral line. */
static double complex sample(struct radio *radio, const void *data, int n) {
    const int16_t *halves = data;
    if (radio->product == HF) return (halves[2 * n + 1] + I * halves[2 * n]) / 32768;
    if (!radio->is_packed) return halves[n] / 1024.0 - 2;
    int code = 0;
    for (int nibble = 3 * n; nibble < 3 * n + 3; nibble++)
        code = code << 4 | (((const uint32_t *)data)[nibble / 8] >> (28 - 4 * (nibble % 8)) & 15);
    return code / 1024.0 - 2;
}

static void listen_to(struct radio *radio, const void *data, int length) {
    double complex sum = 0, step = cexp(-2 * M_PI * I * radio->cycles), phasor = 1;
    for (int n = 0; n < KEPT; n++, phasor *= step) sum += sample(radio, data, n) * phasor;
    radio->amplitude = cabs(sum) / KEPT;
    radio->bytes += length;
}

static void completed(struct libusb_transfer *transfer) {
    struct radio *radio = transfer->user_data;
    if (transfer->status == LIBUSB_TRANSFER_COMPLETED && transfer->actual_length == transfer->length)
        listen_to(radio, transfer->buffer, transfer->length);
    else if (radio->resubmits || transfer->status != LIBUSB_TRANSFER_CANCELLED)
        radio->faults++;
    if (!radio->resubmits || libusb_submit_transfer(transfer) != 0) radio->in_flight--;
}

static void submit(struct radio *radio, int count, int length, int timeout_ms) {
    radio->resubmits = true;
    for (radio->count = 0; radio->count < count; radio->count++) {
        struct libusb_transfer *transfer = radio->transfers[radio->count] = libusb_alloc_transfer(0);
        libusb_fill_bulk_transfer(transfer, radio->handle, SAMPLES, malloc(length), length, completed, radio, timeout_ms);
        transfer->flags = LIBUSB_TRANSFER_FREE_BUFFER;
        radio->in_flight++;
        CHECK(libusb_submit_transfer(transfer) == 0);
    }
}

static void handle_events(libusb_context *context, int microseconds) {
    CHECK(libusb_handle_events_timeout(context, &(struct timeval){0, microseconds}) == 0);
}

static void step(struct radio *radio) {
    if (radio->has_thread) usleep(2000);
    else handle_events(radio->context, 100000);
}

static void *run_events(void *argument) {
    struct radio *radio = argument;
    while (radio->handles_events) handle_events(radio->context, 250);
    return NULL;
}

static void start_thread(struct radio *radio) {
    radio->has_thread = radio->handles_events = true;
    CHECK(pthread_create(&radio->thread, NULL, run_events, radio) == 0);
}

static void stop_thread(struct radio *radio) {
    radio->handles_events = false;
    if (radio->has_thread) pthread_join(radio->thread, NULL);
    radio->has_thread = false;
}

static void cancel(struct radio *radio) {
    radio->resubmits = false;
    stop_thread(radio);
    for (int n = 0; n < radio->count; n++) libusb_cancel_transfer(radio->transfers[n]);
    /* SDRTrunk looks only once for its cancelled transfers. */
    handle_events(radio->context, 50);
    CHECK(radio->in_flight == 0 || radio->product == OTHER);
    AWAIT(radio, radio->in_flight == 0);
    while (radio->count) libusb_free_transfer(radio->transfers[--radio->count]);
    CHECK(radio->faults == 0);
}

static void close_radio(struct radio *radio) {
    cancel(radio);
    CHECK(put(radio, 1, 0, 0, NULL, 0) == 0 && libusb_release_interface(radio->handle, 0) == 0);
    libusb_close(radio->handle);
}

/* Looks for a tone so far above the centre. An R2's IF is inverted, and at a quarter of its ADC's rate. */
static void expect(struct radio *radio, double offset, double iq_rate) {
    radio->cycles = radio->product == HF ? offset / iq_rate : 0.25 - offset / iq_rate / 2;
    radio->amplitude = -1;
}

/* The simulator's tones are at -20 dBFS. */
static bool hears(struct radio *radio) { return fabs(radio->amplitude - 0.1) < 0.002; }

static bool hears_zeros(struct radio *radio) { return radio->amplitude == 0; }
