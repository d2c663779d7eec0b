// libbladeRF's synchronous interface, with timestamps. It keeps the library's habit that matters most:
// a write that times out has already begun its burst, and keeps the samples that it has copied.
#include <algorithm>

#include "bladerf.hpp"

namespace {

constexpr double HOST_SECONDS = 0.002;  // how far the air runs ahead of a host that is busy

// The timeout counts the air's time, so that a slow machine does not cause one.
bool waitForBuffer(bladerf &device, unsigned timeoutMs) {
    Board &board = device.board;
    const double deadline = timeoutMs ? now() + 1e-3 * timeoutMs : NEVER;
    for (;; nap()) {
        const double time = now();
        while (!device.inFlight.empty() && board.timeOf(TX, device.inFlight.front()) <= time) device.inFlight.pop_front();
        if (device.inFlight.size() < device.buffers[TX]) return true;
        if (time >= deadline) return false;
        // The host waits here and cannot read, so the air must not wait for that.
        device.rxHold = std::max(device.rxHold, std::min(deadline, board.timeOf(TX, device.inFlight.front())));
        board.hold(RX, device.rxHold);
    }
}

void submit(bladerf &device) {
    Board &board = device.board;
    board.send(device.untimed ? 0 : device.fillingFrom, device.filling);  // a late buffer leaves late
    device.inFlight.push_back(board.sentUpTo);
    device.filling.clear();
    if (device.untimed) board.hold(TX, board.timeOf(TX, board.sentUpTo));
}

// With no samples it adds zeros.
bool append(bladerf &device, const int16_t *in, Tick count, unsigned timeoutMs) {
    for (; count > 0; --count) {
        if (device.filling.empty()) {
            if (!waitForBuffer(device, timeoutMs)) return false;
            device.fillingFrom = device.nextStamp;
        }
        const auto wrapped = [](int16_t value) { return float(int16_t(value * 16)) / 32768; };  // 12 bits
        device.filling.push_back(in ? Sample(wrapped(in[0]), wrapped(in[1])) : Sample());
        if (in) in += 2;
        ++device.nextStamp;
        if (Tick(device.filling.size()) == device.payload[TX]) submit(device);
    }
    return true;
}

}  // namespace

int bladerf_sync_config(bladerf *device, bladerf_channel_layout layout, bladerf_format format, unsigned buffers,
                        unsigned size, unsigned, unsigned) {
    if (format != BLADERF_FORMAT_SC16_Q11_META || layout > BLADERF_TX_X1) return BLADERF_ERR_UNSUPPORTED;
    const Way way = layout == BLADERF_TX_X1 ? TX : RX;
    device->buffers[way] = buffers;
    device->payload[way] = size / 512 * 508;
    return 0;
}

int bladerf_enable_module(bladerf *device, bladerf_channel channel, bool on) {
    if (on) device->board.note(wayOf(channel), "channel", channel >> 1);
    if (wayOf(channel) == RX) {
        device->heardUpTo = device->lostFrom = -1;
        device->board.hold(RX, device->rxHold = NEVER);
    } else {
        device->board.cancelUnsent();
        device->filling.clear(), device->inFlight.clear();
        device->inBurst = false, device->nextStamp = 0;
    }
    return 0;
}

// SoapyBladeRF polls until the reading changes, so it must even while the air waits.
int bladerf_get_timestamp(bladerf *device, bladerf_direction direction, bladerf_timestamp *stamp) {
    const Way way = direction == BLADERF_TX ? TX : RX;
    *stamp = device->lastReading[way] = std::max(device->lastReading[way] + 1, device->board.tick(way));
    return 0;
}

int bladerf_sync_rx(bladerf *device, void *samples, unsigned count, bladerf_metadata *meta, unsigned timeoutMs) {
    Board &board = device->board;
    const Tick payload = device->payload[RX], tick = board.tick(RX);
    if (device->heardUpTo < 0) device->heardUpTo = tick;
    if (device->heardUpTo == device->lostFrom) device->heardUpTo = device->lostUpTo, device->lostFrom = -1;
    const Tick full = (device->heardUpTo / payload + Tick(device->buffers[RX])) * payload;
    if (device->lostFrom < 0 && tick >= full + payload) device->lostFrom = full, device->lostUpTo = tick / payload * payload;
    // A gap ends a read early, and is reported. One that falls between two reads is not.
    const bool overrun = device->lostFrom >= 0 && device->heardUpTo + count > device->lostFrom;
    if (overrun) count = std::max(0LL, device->lostFrom - device->heardUpTo);
    if (!(meta->flags & BLADERF_META_FLAG_RX_NOW)) {
        if (Tick(meta->timestamp) < device->heardUpTo) return BLADERF_ERR_TIME_PAST;
        device->heardUpTo = meta->timestamp;
    }
    const Tick wholeBuffers = (device->heardUpTo + count + payload - 1) / payload * payload;
    const double due = board.timeOf(RX, wholeBuffers) + SETTLING;
    board.hold(RX, device->rxHold = due + HOST_SECONDS);
    for (const double deadline = wallTime() + 1e-3 * timeoutMs; now() < due; nap())
        if (timeoutMs && wallTime() > deadline) return BLADERF_ERR_TIMEOUT;
    auto *out = static_cast<int16_t *>(samples);
    for (Sample sample : board.hear(device->heardUpTo, count))
        *out++ = quantise(sample.real(), 2048), *out++ = quantise(sample.imag(), 2048);
    meta->timestamp = device->heardUpTo, meta->actual_count = count, meta->status = overrun ? BLADERF_META_STATUS_OVERRUN : 0;
    device->heardUpTo += count;
    return 0;
}

int bladerf_sync_tx(bladerf *device, const void *samples, unsigned count, bladerf_metadata *meta, unsigned timeoutMs) {
    const Tick stamp = meta->timestamp;
    Tick zeros = 0;
    if (meta->flags & BLADERF_META_FLAG_TX_BURST_START) {
        if (device->inBurst) return BLADERF_ERR_INVAL;
        device->untimed = meta->flags & BLADERF_META_FLAG_TX_NOW;
        if (!device->untimed && stamp < device->nextStamp) return BLADERF_ERR_TIME_PAST;
        if (!device->untimed) device->nextStamp = stamp;
        device->inBurst = true;
    } else if (meta->flags & BLADERF_META_FLAG_TX_UPDATE_TIMESTAMP) {
        if (stamp < device->nextStamp) return BLADERF_ERR_TIME_PAST;
        zeros = stamp - device->nextStamp;
    }
    const bool ends = meta->flags & BLADERF_META_FLAG_TX_BURST_END;
    if (ends && !device->inBurst) return BLADERF_ERR_INVAL;
    meta->status = 0;
    if (!append(*device, nullptr, zeros, timeoutMs) || !append(*device, static_cast<const int16_t *>(samples), count, timeoutMs))
        return BLADERF_ERR_TIMEOUT;
    if (ends) {
        if (!device->filling.empty()) append(*device, nullptr, device->payload[TX] - device->filling.size(), timeoutMs);
        device->inBurst = false;
        device->board.hold(TX, NEVER);
    }
    return 0;
}
