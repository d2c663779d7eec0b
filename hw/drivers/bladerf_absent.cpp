// What SoapyBladeRF links to but the stand-in lacks. Each gives BLADERF_ERR_UNSUPPORTED.
#define ABSENT(name) extern "C" int bladerf_##name() { return -8; }

ABSENT(device_reset) ABSENT(erase_stored_fpga) ABSENT(expansion_attach) ABSENT(expansion_get_attached)
ABSENT(expansion_gpio_dir_masked_write) ABSENT(expansion_gpio_dir_read) ABSENT(expansion_gpio_dir_write)
ABSENT(expansion_gpio_masked_write) ABSENT(expansion_gpio_read) ABSENT(expansion_gpio_write) ABSENT(flash_firmware)
ABSENT(flash_fpga) ABSENT(get_correction) ABSENT(get_loopback) ABSENT(get_rfic_register) ABSENT(get_rfic_rssi)
ABSENT(get_rfic_temperature) ABSENT(jump_to_bootloader) ABSENT(lms_read) ABSENT(lms_write) ABSENT(load_fpga)
ABSENT(set_correction) ABSENT(set_loopback) ABSENT(set_lpf_mode) ABSENT(set_rfic_register) ABSENT(set_sampling)
ABSENT(xb200_get_path) ABSENT(xb200_set_filterbank) ABSENT(xb200_set_path)

extern "C" bool bladerf_is_loopback_mode_supported() { return false; }
