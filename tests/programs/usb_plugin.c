/* A plug-in with a libusb of its own inside, as usb4java has. That copy must never be entered. */
#include <libusb-1.0/libusb.h>
#include <stdlib.h>

int libusb_init(libusb_context **context) { (void)context, abort(); }
struct libusb_transfer *libusb_alloc_transfer(int packets) { (void)packets, abort(); }
void libusb_free_transfer(struct libusb_transfer *transfer) { (void)transfer, abort(); }

int use_usb(void) {
    int status = libusb_init(NULL);
    libusb_free_transfer(libusb_alloc_transfer(0));
    return status;
}
