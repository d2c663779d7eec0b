// Stands in for libusb with USRP B200s and B210s on it, under the real libuhd.
#include <memory>
#include <mutex>
#include <set>

#include "bus.hpp"
#include "firmware.hpp"

struct libusb_device {
    Board &board;
    Board *second;  // the air knows a B210's second channel as a board of its own
    Firmware firmware;
    std::unique_ptr<Bus> bus;  // while UHD has the board open
    int claimedInterfaces = 0;
};

struct libusb_device_handle {
    libusb_device &device;
};

namespace {

enum Text { MAKER = 1, PRODUCT, SERIAL };

struct Host {
    Host() {
        for (Board *board : boards("usrp")) {
            libusb_device &device = *devices.emplace_back(new libusb_device{*board});
            for (Board *channel : boards("usrp-channel"))
                if (channel->serial == board->serial + "-1") device.second = channel;
        }
    }

    std::mutex mutex;
    std::vector<libusb_device *> devices;
    std::set<libusb_transfer *> transfers;
};

Host &host() {
    static Host &one = *new Host;  // UHD's event thread may outlive static objects
    return one;
}

size_t sendFrames(const libusb_device *device) {
    return std::count_if(host().transfers.begin(), host().transfers.end(), [&](const libusb_transfer *each) {
        return each->endpoint == SAMPLES_OUT && each->dev_handle && &each->dev_handle->device == device;
    });
}

}  // namespace

int libusb_control_transfer(libusb_device_handle *handle, uint8_t type, uint8_t request, uint16_t, uint16_t index,
                            unsigned char *data, uint16_t length, unsigned) {
    const std::lock_guard lock(host().mutex);
    libusb_device &device = handle->device;
    if (type & LIBUSB_ENDPOINT_IN) std::memset(data, 0, length);
    if (request == Firmware::RESET_BUS) device.bus = std::make_unique<Bus>(device.board, device.second);
    device.firmware.answer(device.board, device.second, request, index, data, length);
    return length;
}

int libusb_submit_transfer(libusb_transfer *transfer) {
    const std::lock_guard lock(host().mutex);
    Bus *bus = transfer->dev_handle->device.bus.get();
    return bus ? bus->submit(transfer), LIBUSB_SUCCESS : LIBUSB_ERROR_NO_DEVICE;
}

int libusb_cancel_transfer(libusb_transfer *transfer) {
    const std::lock_guard lock(host().mutex);
    Bus *bus = transfer->dev_handle->device.bus.get();
    return bus && bus->cancel(transfer) ? LIBUSB_SUCCESS : LIBUSB_ERROR_NOT_FOUND;
}

int libusb_handle_events_timeout(libusb_context *, timeval *) {
    nap();
    const std::lock_guard lock(host().mutex);
    for (libusb_device *device : host().devices)
        if (device->bus) device->bus->advance(sendFrames(device));
    return 0;
}

int libusb_claim_interface(libusb_device_handle *handle, int) {
    const std::lock_guard lock(host().mutex);
    libusb_device &device = handle->device;
    if (!device.claimedInterfaces && !device.board.claim()) return LIBUSB_ERROR_BUSY;
    ++device.claimedInterfaces;
    return 0;
}

int libusb_release_interface(libusb_device_handle *handle, int) {
    const std::lock_guard lock(host().mutex);
    libusb_device &device = handle->device;
    if (--device.claimedInterfaces) return 0;
    if (device.bus) device.board.cancelUnsent();
    device.bus.reset();
    device.board.release();
    return 0;
}

libusb_transfer *libusb_alloc_transfer(int) {
    const std::lock_guard lock(host().mutex);
    return *host().transfers.insert(static_cast<libusb_transfer *>(std::calloc(1, sizeof(libusb_transfer)))).first;
}

void libusb_free_transfer(libusb_transfer *transfer) {
    const std::lock_guard lock(host().mutex);
    host().transfers.erase(transfer);
    std::free(transfer);
}

ssize_t libusb_get_device_list(libusb_context *, libusb_device ***list) {
    *list = host().devices.data();
    return host().devices.size();
}

int libusb_get_device_descriptor(libusb_device *, libusb_device_descriptor *descriptor) {
    constexpr uint16_t ETTUS = 0x2500, B200 = 0x0020;
    *descriptor = {};
    descriptor->idVendor = ETTUS, descriptor->idProduct = B200;
    descriptor->iManufacturer = MAKER, descriptor->iProduct = PRODUCT, descriptor->iSerialNumber = SERIAL;
    return 0;
}

// By this maker's name UHD knows that the firmware is loaded.
int libusb_get_string_descriptor_ascii(libusb_device_handle *handle, uint8_t index, unsigned char *data, int length) {
    const char *text = index == MAKER ? "Ettus Research LLC" : index == PRODUCT ? "USRP B200" : handle->device.board.serial.c_str();
    return std::snprintf(reinterpret_cast<char *>(data), length, "%s", text);
}

int libusb_init(libusb_context **context) {
    if (context) *context = reinterpret_cast<libusb_context *>(&host());
    return 0;
}

void libusb_exit(libusb_context *) {}
int libusb_set_option(libusb_context *, libusb_option, ...) { return 0; }
void libusb_free_device_list(libusb_device **, int) {}
void libusb_unref_device(libusb_device *) {}
int libusb_open(libusb_device *device, libusb_device_handle **handle) { return *handle = new libusb_device_handle{*device}, 0; }
void libusb_close(libusb_device_handle *handle) { delete handle; }
int libusb_clear_halt(libusb_device_handle *, unsigned char) { return 0; }
int libusb_reset_device(libusb_device_handle *) { return 0; }
const char *libusb_error_name(int code) { return code == LIBUSB_ERROR_BUSY ? "LIBUSB_ERROR_BUSY" : "LIBUSB_ERROR_OTHER"; }
const char *libusb_strerror(int code) { return libusb_error_name(code); }

// UHD only empties its endpoints with this, as it opens them.
int libusb_bulk_transfer(libusb_device_handle *, unsigned char, unsigned char *, int, int *, unsigned) {
    return LIBUSB_ERROR_TIMEOUT;
}
