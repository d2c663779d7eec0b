// Stands in for librtlsdr, with a dongle that has an R820T tuner.
#include <rtl-sdr.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>

#include "air.hpp"

struct rtlsdr_dev {
    Board &board;
    uint32_t hertz = 0;
    int tenthsDb = 0;
    std::atomic<bool> cancelled{false};
};

namespace {

constexpr int GAIN_STEPS[] = {0,   9,   14,  27,  37,  77,  87,  125, 144, 157, 166, 197, 207, 229, 254,
                              280, 297, 328, 338, 364, 372, 386, 402, 421, 434, 439, 445, 480, 496};

Board *dongle(uint32_t index) { return index < boards("rtlsdr").size() ? boards("rtlsdr")[index] : nullptr; }
int noted(rtlsdr_dev_t *device, const char *setting, double value) { return device->board.note(RX, setting, value), 0; }

}  // namespace

uint32_t rtlsdr_get_device_count() { return boards("rtlsdr").size(); }
const char *rtlsdr_get_device_name(uint32_t) { return "Generic RTL2832U OEM"; }

int rtlsdr_get_device_usb_strings(uint32_t index, char *maker, char *product, char *serial) {
    if (!dongle(index)) return -2;
    if (maker) std::strcpy(maker, "Realtek");
    if (product) std::strcpy(product, "RTL2838UHIDIR");
    if (serial) std::strcpy(serial, dongle(index)->serial.c_str());
    return 0;
}

int rtlsdr_get_index_by_serial(const char *serial) {
    for (int index = 0; dongle(index); ++index)
        if (dongle(index)->serial == serial) return index;
    return -3;
}

int rtlsdr_open(rtlsdr_dev_t **device, uint32_t index) {
    if (!dongle(index)) return -1;
    if (!dongle(index)->claim()) return -6;
    *device = new rtlsdr_dev{*dongle(index)};
    return 0;
}

int rtlsdr_close(rtlsdr_dev_t *device) {
    device->board.release();
    delete device;
    return 0;
}

int rtlsdr_set_center_freq(rtlsdr_dev_t *device, uint32_t hertz) { return device->board.tune(RX, device->hertz = hertz), 0; }
uint32_t rtlsdr_get_center_freq(rtlsdr_dev_t *device) { return device->hertz; }

int rtlsdr_set_freq_correction(rtlsdr_dev_t *device, int ppm) {
    if (ppm == device->board.correctionPpm) return -2;
    device->board.correctionPpm = ppm;
    device->board.tune(RX, device->hertz);
    return noted(device, "ppm", ppm);
}
int rtlsdr_get_freq_correction(rtlsdr_dev_t *device) { return int(device->board.correctionPpm); }

int rtlsdr_set_sample_rate(rtlsdr_dev_t *device, uint32_t rate) {
    if (rate <= 225000 || rate > 3200000 || (rate > 300000 && rate <= 900000)) return -EINVAL;
    return device->board.setRate(RX, rate), 0;
}
uint32_t rtlsdr_get_sample_rate(rtlsdr_dev_t *device) { return uint32_t(device->board.front(RX).rate); }

int rtlsdr_get_tuner_gains(rtlsdr_dev_t *, int *gains) {
    if (gains) std::copy(std::begin(GAIN_STEPS), std::end(GAIN_STEPS), gains);
    return std::size(GAIN_STEPS);
}

int rtlsdr_set_tuner_gain(rtlsdr_dev_t *device, int tenthsDb) {
    device->tenthsDb = *std::lower_bound(std::begin(GAIN_STEPS), std::end(GAIN_STEPS) - 1, tenthsDb);
    return device->board.setGain(RX, device->tenthsDb / 10.0), 0;
}
int rtlsdr_get_tuner_gain(rtlsdr_dev_t *device) { return device->tenthsDb; }

rtlsdr_tuner rtlsdr_get_tuner_type(rtlsdr_dev_t *) { return RTLSDR_TUNER_R820T; }
int rtlsdr_set_tuner_bandwidth(rtlsdr_dev_t *device, uint32_t hertz) { return noted(device, "bandwidth", hertz); }
int rtlsdr_set_tuner_gain_mode(rtlsdr_dev_t *device, int manual) { return noted(device, "manual_gain", manual); }
int rtlsdr_set_agc_mode(rtlsdr_dev_t *device, int on) { return noted(device, "digital_agc", on); }
int rtlsdr_set_bias_tee(rtlsdr_dev_t *device, int on) { return noted(device, "bias_tee", on); }
int rtlsdr_set_direct_sampling(rtlsdr_dev_t *device, int on) { return noted(device, "direct_sampling", on); }
int rtlsdr_set_testmode(rtlsdr_dev_t *device, int on) { return noted(device, "test_mode", on); }
int rtlsdr_set_tuner_if_gain(rtlsdr_dev_t *, int, int) { return 0; }
int rtlsdr_set_offset_tuning(rtlsdr_dev_t *, int) { return -2; }  // an R820T has none

int rtlsdr_reset_buffer(rtlsdr_dev_t *device) {
    device->cancelled = false;
    device->board.startStream();
    return 0;
}

int rtlsdr_read_async(rtlsdr_dev_t *device, rtlsdr_read_async_cb_t deliver, void *context, uint32_t, uint32_t bytes) {
    Board &board = device->board;
    std::vector<unsigned char> buffer(bytes);
    const Tick count = bytes / 2;
    for (Tick position = board.tick(RX); !device->cancelled; usleep(1000)) {
        if (!board.mayDeliver(position, count)) continue;
        unsigned char *out = buffer.data();
        for (Sample sample : board.hear(position, count))
            *out++ = 128 + quantise(sample.real() - 0.5f / 128, 128), *out++ = 128 + quantise(sample.imag() - 0.5f / 128, 128);
        deliver(buffer.data(), bytes, context);
        position += count, board.usbMoved += count;
    }
    board.hold(RX, NEVER);
    return 0;
}

int rtlsdr_cancel_async(rtlsdr_dev_t *device) { return device->cancelled = true, 0; }
