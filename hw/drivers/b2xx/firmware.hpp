// The requests that the firmware of the FX3, a B200's USB controller, answers by itself.
#pragma once

#include <cstring>

#include "../air.hpp"

class Firmware {
public:
    enum Request {
        FPGA_START = 0x02, FPGA_DATA = 0x12, VERSION = 0x15, SET_FPGA_HASH = 0x1c, FPGA_HASH = 0x1d,
        FPGA_CONFIGURE = 0x55, RESET_BUS = 0x72, USB_VERSION = 0x80, STATE = 0x83, READ_EEPROM = 0xbb,
    };

    // `data` holds zeros if the host reads.
    void answer(const Board &board, bool isB210, uint8_t request, uint16_t index, unsigned char *data, size_t length) {
        constexpr uint8_t MAJOR_VERSION = 8, SUPER_SPEED = 3;
        switch (request) {
        case VERSION: data[0] = MAJOR_VERSION; break;
        case USB_VERSION: data[0] = SUPER_SPEED; break;
        case STATE: data[0] = state; break;
        case FPGA_CONFIGURE: state = READY; break;
        case FPGA_START: state = CONFIGURING; break;
        case FPGA_DATA: state = RUNNING; break;
        case SET_FPGA_HASH: std::memcpy(&imageHash, data, sizeof imageHash); break;
        case FPGA_HASH: std::memcpy(data, &imageHash, sizeof imageHash); break;
        case READ_EEPROM: readEeprom(board, isB210, index, data, length);
        }
    }

private:
    static void readEeprom(const Board &board, bool isB210, uint16_t address, unsigned char *data, size_t length) {
        constexpr uint32_t SIGNATURE = 0xb2145943;  // of the first layout, at address 0
        struct {
            uint16_t revision = 5, product = 1;  // 1 is a B200, and 2 a B210
            char name[23] = {}, serial[9] = {};
        } identity;
        identity.product += isB210;
        board.serial.copy(identity.serial, sizeof identity.serial);
        if (address) std::memcpy(data, &identity, std::min(length, sizeof identity));
        else std::memcpy(data, &SIGNATURE, std::min(length, sizeof SIGNATURE));
    }

    enum : uint8_t { READY = 1, CONFIGURING = 2, RUNNING = 4 } state = RUNNING;
    uint32_t imageHash = 0;
};
