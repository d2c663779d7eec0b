// libbladeRF's discovery and settings.
#include <algorithm>
#include <cstring>

#include "bladerf.hpp"

namespace {

constexpr bladerf_range GAINS[] = {{-15, 60, 1, 1}, {-24, 66, 1, 1}};
constexpr bladerf_range FREQUENCIES[] = {{70'000'000, 6'000'000'000, 2, 1}, {47'000'000, 6'000'000'000, 2, 1}};
constexpr bladerf_range RATES = {520'834, 61'440'000, 2, 1}, BANDWIDTHS = {200'000, 56'000'000, 1, 1};

bool holds(const bladerf_range &range, int64_t value) { return range.min <= value && value <= range.max; }

bladerf_devinfo describe(const Board &board) {
    bladerf_devinfo info = {};
    info.backend = BLADERF_BACKEND_LIBUSB, info.usb_bus = 2, info.usb_addr = info.instance = board.index;
    std::snprintf(info.serial, sizeof info.serial, "%s", board.serial.c_str());
    return info;
}

}  // namespace

int bladerf_get_device_list(bladerf_devinfo **list) {
    const auto found = boards("bladerf");
    if (found.empty()) return BLADERF_ERR_NODEV;
    *list = new bladerf_devinfo[found.size()];
    std::transform(found.begin(), found.end(), *list, [](Board *board) { return describe(*board); });
    return int(found.size());
}
void bladerf_free_device_list(bladerf_devinfo *list) { delete[] list; }
void bladerf_init_devinfo(bladerf_devinfo *info) { *info = {}; }

int bladerf_get_devinfo_from_str(const char *text, bladerf_devinfo *info) {
    *info = {};
    if (const char *serial = std::strstr(text, "serial=")) std::sscanf(serial, "serial=%32s", info->serial);
    return 0;
}

// The start of a serial is enough.
bool bladerf_devinfo_matches(const bladerf_devinfo *a, const bladerf_devinfo *b) {
    return !std::strncmp(a->serial, b->serial, std::min(std::strlen(a->serial), std::strlen(b->serial)));
}

int bladerf_open_with_devinfo(bladerf **device, bladerf_devinfo *wanted) {
    for (Board *board : boards("bladerf")) {
        const bladerf_devinfo info = describe(*board);
        if ((!wanted || bladerf_devinfo_matches(&info, wanted)) && board->claim()) return *device = new bladerf{*board}, 0;
    }
    return BLADERF_ERR_NODEV;
}
void bladerf_close(bladerf *device) { device->board.release(), delete device; }

const char *bladerf_backend_str(bladerf_backend) { return "libusb"; }
const char *bladerf_get_board_name(bladerf *) { return "bladerf2"; }
size_t bladerf_get_channel_count(bladerf *, bladerf_direction) { return 2; }
int bladerf_get_fpga_size(bladerf *, bladerf_fpga_size *size) { return *size = BLADERF_FPGA_A4, 0; }
int bladerf_fw_version(bladerf *, struct bladerf_version *version) { return *version = {2, 4, 0, "2.4.0"}, 0; }
int bladerf_fpga_version(bladerf *, struct bladerf_version *version) { return *version = {0, 14, 0, "0.14.0"}, 0; }
int bladerf_config_gpio_read(bladerf *, uint32_t *value) { return *value = 0, 0; }
int bladerf_config_gpio_write(bladerf *, uint32_t) { return 0; }
int bladerf_get_loopback_modes(bladerf *, const bladerf_loopback_modes **) { return 0; }
int bladerf_get_serial_struct(bladerf *device, bladerf_serial *serial) {
    return std::strcpy(serial->serial, describe(device->board).serial), 0;
}

int bladerf_set_frequency(bladerf *device, bladerf_channel channel, bladerf_frequency hertz) {
    if (!holds(FREQUENCIES[wayOf(channel)], hertz)) return BLADERF_ERR_RANGE;
    return device->board.tune(wayOf(channel), device->hertz[wayOf(channel)] = hertz), 0;
}
int bladerf_get_frequency(bladerf *device, bladerf_channel channel, bladerf_frequency *hertz) {
    return *hertz = device->hertz[wayOf(channel)], 0;
}
int bladerf_get_frequency_range(bladerf *, bladerf_channel channel, const bladerf_range **range) {
    return *range = &FREQUENCIES[wayOf(channel)], 0;
}

int bladerf_set_rational_sample_rate(bladerf *device, bladerf_channel channel, bladerf_rational_rate *rate,
                                     bladerf_rational_rate *actual) {
    if (!holds(RATES, rate->integer)) return BLADERF_ERR_RANGE;
    for (Way way : {RX, TX}) device->board.setRate(way, rate->integer), device->lastReading[way] = 0;
    return actual ? bladerf_get_rational_sample_rate(device, channel, actual) : 0;
}
int bladerf_get_rational_sample_rate(bladerf *device, bladerf_channel channel, bladerf_rational_rate *rate) {
    return *rate = {uint64_t(device->board.front(wayOf(channel)).rate), 0, 1}, 0;
}
int bladerf_get_sample_rate_range(bladerf *, bladerf_channel, const bladerf_range **range) { return *range = &RATES, 0; }

int bladerf_set_bandwidth(bladerf *device, bladerf_channel channel, bladerf_bandwidth hertz, bladerf_bandwidth *actual) {
    hertz = device->bandwidth[wayOf(channel)] = std::clamp<int64_t>(hertz, BANDWIDTHS.min, BANDWIDTHS.max);
    if (actual) *actual = hertz;
    return device->board.note(wayOf(channel), "bandwidth", hertz), 0;
}
int bladerf_get_bandwidth(bladerf *device, bladerf_channel channel, bladerf_bandwidth *hertz) {
    return *hertz = device->bandwidth[wayOf(channel)], 0;
}
int bladerf_get_bandwidth_range(bladerf *, bladerf_channel, const bladerf_range **range) { return *range = &BANDWIDTHS, 0; }

int bladerf_set_gain(bladerf *device, bladerf_channel channel, bladerf_gain db) {
    const Way way = wayOf(channel);
    return device->board.setGain(way, std::clamp<int64_t>(db, GAINS[way].min, GAINS[way].max)), 0;
}
int bladerf_get_gain(bladerf *device, bladerf_channel channel, bladerf_gain *db) {
    return *db = bladerf_gain(device->board.front(wayOf(channel)).gainDb), 0;
}
int bladerf_get_gain_range(bladerf *, bladerf_channel channel, const bladerf_range **range) {
    return *range = &GAINS[wayOf(channel)], 0;
}
int bladerf_set_gain_mode(bladerf *device, bladerf_channel channel, bladerf_gain_mode mode) {
    if (wayOf(channel) == TX) return BLADERF_ERR_UNSUPPORTED;
    return device->board.note(RX, "manual_gain", (device->gainMode = mode) == BLADERF_GAIN_MGC), 0;
}
int bladerf_get_gain_mode(bladerf *device, bladerf_channel channel, bladerf_gain_mode *mode) {
    return wayOf(channel) == TX ? BLADERF_ERR_UNSUPPORTED : (*mode = device->gainMode, 0);
}

// Each direction has one stage.
int bladerf_get_gain_stages(bladerf *, bladerf_channel channel, const char **stages, size_t count) {
    if (stages && count) stages[0] = wayOf(channel) == TX ? "dsa" : "full";
    return 1;
}
int bladerf_set_gain_stage(bladerf *device, bladerf_channel channel, const char *, bladerf_gain db) {
    return bladerf_set_gain(device, channel, db);
}
int bladerf_get_gain_stage(bladerf *device, bladerf_channel channel, const char *, bladerf_gain *db) {
    return bladerf_get_gain(device, channel, db);
}
int bladerf_get_gain_stage_range(bladerf *device, bladerf_channel channel, const char *, const bladerf_range **range) {
    return bladerf_get_gain_range(device, channel, range);
}
