// One direction of a device's connection to the medium. teflow/blocks/io/virtual.py is the other end.
#pragma once

#include <zmq.h>

#include <complex>
#include <cstdint>
#include <cstring>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

using Tick = long long;
using Sample = std::complex<float>;

enum class Kind : int32_t {
    Credit,   // so many samples in all may be sent
    Promise,  // nothing more comes before this tick
    Stream,   // untimed samples at this tick
    Burst,    // the first samples of a timed burst
    More,     // its later ones
    Close,
};

// A message is this, little-endian, and then any samples, with their channels interleaved. Each is one frame of ZeroMQ's.
struct Header {
    Kind kind;
    uint32_t furtherChannels;
    Tick number;
};

struct Message : Header {
    std::vector<Sample> samples;

    size_t channels() const { return size_t(furtherChannels) + 1; }
    Tick length() const { return samples.size() / channels(); }
    Tick end() const { return number + length(); }
};

class Link {
public:
    explicit Link(const std::string &address) : context(zmq_ctx_new()), socket(zmq_socket(context, ZMQ_DEALER)) {
        set(ZMQ_SNDHWM, 0);  // credit bounds the queues
        set(ZMQ_RCVHWM, 0);
        set(ZMQ_LINGER, 0);
        set(ZMQ_RECONNECT_IVL, 10);
        set(ZMQ_RECONNECT_IVL_MAX, 160);  // nobody ever listens for the direction that a node does not use
        set(ZMQ_IPV6, address.find('[') != std::string::npos);
        zmq_socket_monitor(socket, "inproc://watch", ZMQ_EVENT_DISCONNECTED);
        zmq_connect(watch = zmq_socket(context, ZMQ_PAIR), "inproc://watch");
        if (zmq_connect(socket, address.c_str()) != 0) {
            const std::string cause = zmq_strerror(zmq_errno());
            release();
            throw std::runtime_error("cannot connect to " + address + ": " + cause);
        }
    }
    Link(const Link &) = delete;
    ~Link() {
        close();
        // A medium that has hung up will never take the goodbye.
        const bool gone = zmq_recv(watch, nullptr, 0, ZMQ_DONTWAIT) >= 0;
        set(ZMQ_LINGER, gone ? 0 : closedByMedium ? 50 : answered ? 2000 : 100);
        release();
    }

    // The medium gets a message that is `followed` only together with the next.
    void send(Kind kind, Tick number, const Sample *samples = nullptr, size_t count = 0, bool followed = false) {
        if (closed) return;
        const Header header{kind, 0, number};
        zmq_msg_t frame;
        if (zmq_msg_init_size(&frame, sizeof header + count * sizeof(Sample)) != 0) throw std::bad_alloc();
        auto *bytes = static_cast<char *>(zmq_msg_data(&frame));
        std::memcpy(bytes, &header, sizeof header);
        if (count) std::memcpy(bytes + sizeof header, samples, count * sizeof(Sample));
        while (zmq_msg_send(&frame, socket, ZMQ_DONTWAIT | (followed ? ZMQ_SNDMORE : 0)) < 0 && zmq_errno() == EINTR) {}
        zmq_msg_close(&frame);
    }

    std::optional<Message> receive() {
        std::optional<Message> message;
        Header header;
        zmq_msg_t frame;
        zmq_msg_init(&frame);
        if (zmq_msg_recv(&frame, socket, ZMQ_DONTWAIT) >= int(sizeof header)) {
            const auto *bytes = static_cast<const char *>(zmq_msg_data(&frame));
            std::memcpy(&header, bytes, sizeof header);
            std::vector<Sample> samples((zmq_msg_size(&frame) - sizeof header) / sizeof(Sample));
            if (!samples.empty()) std::memcpy(samples.data(), bytes + sizeof header, samples.size() * sizeof(Sample));
            message = Message{header, std::move(samples)};
            answered = true;
            closedByMedium |= message->kind == Kind::Close;
        }
        zmq_msg_close(&frame);
        return message;
    }

    void close() {
        send(Kind::Close, 0);
        closed = true;
    }

    bool readable() const { return get(ZMQ_EVENTS) & ZMQ_POLLIN; }
    int descriptor() const { return get(ZMQ_FD); }

    bool answered = false, closedByMedium = false;

private:
    void set(int option, int value) { zmq_setsockopt(socket, option, &value, sizeof value); }
    int get(int option) const {
        int value = 0;
        size_t size = sizeof value;
        zmq_getsockopt(socket, option, &value, &size);
        return value;
    }
    void release() {
        zmq_socket_monitor(socket, nullptr, 0);
        zmq_close(watch);
        zmq_close(socket);
        while (zmq_ctx_term(context) != 0 && zmq_errno() == EINTR) {}
    }

    void *context, *socket, *watch = nullptr;
    bool closed = false;
};
