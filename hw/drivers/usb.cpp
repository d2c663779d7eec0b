// Stands in for libusb and a HackRF One's firmware, under the real libhackrf.
#include <libusb-1.0/libusb.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>
#include <deque>
#include <mutex>

#include "air.hpp"

enum Request { MODE = 1, RATE = 6, FILTER = 7, BOARD_ID = 14, VERSION, FREQUENCY, AMPLIFIER, SERIAL, LNA, VGA, TX_VGA };

struct Flight {
    libusb_transfer *transfer;
    Tick end;
    bool cancelled;
};

struct libusb_device {
    Board &board;
    std::deque<Flight> flights;
    Tick heardUpTo = 0;
    int amplifier = 0, lna = 0, vga = 0, txVga = 0;
};

struct libusb_device_handle {
    libusb_device &device;
    bool claimed = false;
};

namespace {

std::mutex flightsMutex, eventsMutex;

const std::vector<libusb_device *> &devices() {
    static const auto &all = *[] {
        auto *list = new std::vector<libusb_device *>;
        for (Board *board : boards("hackrf")) list->push_back(new libusb_device{*board, {}});
        return list;
    }();
    return all;
}

bool receives(const libusb_transfer *transfer) { return transfer->endpoint & LIBUSB_ENDPOINT_IN; }

// SoapyHackRF refills a finished transfer from its ring, or with zeros if the host has left that empty.
bool mayRefill(Board &board, const Flight &flight) {
    const double time = now();
    if (time < board.timeOf(TX, flight.end)) return false;
    const Tick count = flight.transfer->length / 2;
    if (board.hostMoved - board.usbMoved >= count) return board.usbMoved += count, true;
    if (time > board.timeOf(TX, board.sentUpTo)) board.tallied = false;  // the air gave up waiting for this host
    return !board.tallied;
}

libusb_transfer *finished(libusb_device &device) {
    const std::lock_guard lock(flightsMutex);
    if (device.flights.empty()) return nullptr;
    const Flight flight = device.flights.front();
    libusb_transfer *transfer = flight.transfer;
    Board &board = device.board;
    const Tick count = transfer->length / 2;
    if (!flight.cancelled && receives(transfer)) {
        if (!board.mayDeliver(device.heardUpTo, count)) return nullptr;
        unsigned char *out = transfer->buffer;
        for (Sample sample : board.hear(device.heardUpTo, count))
            *out++ = quantise(sample.real(), 128), *out++ = quantise(sample.imag(), 128);
        device.heardUpTo += count, board.usbMoved += count;
    } else if (!flight.cancelled && !mayRefill(board, flight)) {
        return nullptr;
    }
    device.flights.pop_front();
    transfer->status = flight.cancelled ? LIBUSB_TRANSFER_CANCELLED : LIBUSB_TRANSFER_COMPLETED;
    transfer->actual_length = flight.cancelled ? 0 : transfer->length;
    return transfer;
}

void setMode(libusb_device &device, int mode) {
    const std::lock_guard lock(flightsMutex);
    device.board.cancelUnsent();
    device.board.hold(RX, NEVER);
    if (mode) device.board.startStream();
    device.heardUpTo = device.board.tick(RX);
}

}  // namespace

int libusb_control_transfer(libusb_device_handle *handle, uint8_t type, uint8_t request, uint16_t value, uint16_t index,
                            unsigned char *data, uint16_t length, unsigned) {
    libusb_device &device = handle->device;
    Board &board = device.board;
    uint32_t words[6] = {};
    if (length && type & LIBUSB_ENDPOINT_IN) std::memset(data, 0, length);
    else if (length) std::memcpy(words, data, std::min<size_t>(length, sizeof words));
    usleep(1000);  // a round trip, during which another process can find the board claimed
    switch (request) {
    case MODE: setMode(device, value); break;
    case BOARD_ID: data[0] = 2; break;
    case VERSION: return std::snprintf(reinterpret_cast<char *>(data), length, "2022.09.1");
    case AMPLIFIER: device.amplifier = 14 * value; break;
    case LNA: device.lna = index, data[0] = 1; break;
    case VGA: device.vga = index, data[0] = 1; break;
    case TX_VGA: device.txVga = index, data[0] = 1; break;
    case SERIAL:
        for (int i = 0; i < 4; ++i) words[2 + i] = std::stoul(board.serial.substr(8 * i, 8), nullptr, 16);
        std::memcpy(data, words, std::min<size_t>(length, sizeof words));
    }
    for (Way way : {RX, TX}) {
        if (request == RATE) board.setRate(way, double(words[0]) / words[1]);
        if (request == FREQUENCY) board.tune(way, 1e6 * words[0] + words[1]);
        if (request == FILTER) board.note(way, "bandwidth", value | index << 16);
        if (request == AMPLIFIER || (request >= LNA && request <= TX_VGA))
            board.setGain(way, device.amplifier + (way == RX ? device.lna + device.vga : device.txVga));
    }
    return length;
}

int libusb_submit_transfer(libusb_transfer *transfer) {
    const std::lock_guard lock(flightsMutex);
    libusb_device &device = transfer->dev_handle->device;
    Board &board = device.board;
    if (!receives(transfer)) {
        const auto *in = reinterpret_cast<const int8_t *>(transfer->buffer);
        Samples samples(transfer->length / 2);
        for (Sample &sample : samples) sample = Sample(in[0], in[1]) / 127.f, in += 2;
        board.send(0, samples);
        board.hold(TX, board.timeOf(TX, board.sentUpTo));
    }
    device.flights.push_back({transfer, board.sentUpTo, false});
    return 0;
}

int libusb_cancel_transfer(libusb_transfer *transfer) {
    const std::lock_guard lock(flightsMutex);
    for (libusb_device *device : devices())
        for (Flight &flight : device->flights)
            if (flight.transfer == transfer) {
                if (!receives(transfer)) device->board.cancelUnsent();
                flight.cancelled = true;
                return 0;
            }
    return LIBUSB_ERROR_NOT_FOUND;
}

int libusb_handle_events_timeout(libusb_context *, timeval *) {
    usleep(1000);
    const std::lock_guard lock(eventsMutex);
    for (libusb_device *device : devices())
        if (libusb_transfer *transfer = finished(*device)) transfer->callback(transfer);
    return 0;
}

ssize_t libusb_get_device_list(libusb_context *, libusb_device ***list) {
    *list = new libusb_device *[devices().size() + 1]();
    std::copy(devices().begin(), devices().end(), *list);
    return devices().size();
}

int libusb_get_device_descriptor(libusb_device *, libusb_device_descriptor *descriptor) {
    *descriptor = {};
    descriptor->idVendor = 0x1d50, descriptor->idProduct = 0x6089;
    descriptor->bcdDevice = 0x0106, descriptor->iSerialNumber = 4;
    return 0;
}

int libusb_get_string_descriptor_ascii(libusb_device_handle *handle, uint8_t, unsigned char *data, int length) {
    return std::snprintf(reinterpret_cast<char *>(data), length, "%s", handle->device.board.serial.c_str());
}

int libusb_claim_interface(libusb_device_handle *handle, int) {
    return (handle->claimed = handle->device.board.claim()) ? 0 : LIBUSB_ERROR_BUSY;
}

int libusb_release_interface(libusb_device_handle *handle, int) {
    if (handle->claimed) handle->device.board.release();
    handle->claimed = false;
    return 0;
}

int libusb_get_active_config_descriptor(libusb_device *, libusb_config_descriptor **config) {
    *config = new libusb_config_descriptor();
    return 0;
}

libusb_device_handle *libusb_open_device_with_vid_pid(libusb_context *, uint16_t, uint16_t product) {
    return product == 0x6089 && !devices().empty() ? new libusb_device_handle{*devices()[0]} : nullptr;
}

int libusb_init(libusb_context **) { return 0; }
void libusb_exit(libusb_context *) {}
void libusb_free_device_list(libusb_device **list, int) { delete[] list; }
int libusb_open(libusb_device *device, libusb_device_handle **handle) { return *handle = new libusb_device_handle{*device}, 0; }
void libusb_close(libusb_device_handle *handle) { libusb_release_interface(handle, 0), delete handle; }
libusb_device *libusb_get_device(libusb_device_handle *handle) { return &handle->device; }
int libusb_get_configuration(libusb_device_handle *, int *configuration) { return *configuration = 1, 0; }
int libusb_set_configuration(libusb_device_handle *, int) { return 0; }
void libusb_free_config_descriptor(libusb_config_descriptor *config) { delete config; }
int libusb_kernel_driver_active(libusb_device_handle *, int) { return 0; }
int libusb_detach_kernel_driver(libusb_device_handle *, int) { return 0; }
libusb_transfer *libusb_alloc_transfer(int) { return static_cast<libusb_transfer *>(std::calloc(1, sizeof(libusb_transfer))); }
void libusb_free_transfer(libusb_transfer *transfer) { std::free(transfer); }
void libusb_interrupt_event_handler(libusb_context *) {}
const char *libusb_strerror(int code) { return code == LIBUSB_ERROR_BUSY ? "Resource busy" : "Other error"; }
int libusb_bulk_transfer(libusb_device_handle *, unsigned char, unsigned char *, int, int *, unsigned) {
    return LIBUSB_ERROR_NOT_SUPPORTED;
}
