//! Raw access to the chips, the pins and the flash, which could harm the receiver or its other readers.

use std::ffi::c_int;

use crate::status;

airspyd_compat::refused! { status;
    airspy_si5351c_read(u8, *mut u8);
    airspy_si5351c_write(u8, u8);
    airspy_r820t_read(u8, *mut u8);
    airspy_r820t_write(u8, u8);
    airspy_gpio_read(c_int, c_int, *mut u8);
    airspy_gpio_write(c_int, c_int, u8);
    airspy_gpiodir_read(c_int, c_int, *mut u8);
    airspy_gpiodir_write(c_int, c_int, u8);
    airspy_config_read(u8, u16, *mut u8);
    airspy_config_write(u8, u16, *mut u8);
    airspy_spiflash_read(u32, u16, *mut u8);
    airspy_spiflash_write(u32, u16, *mut u8);
    airspy_spiflash_erase();
    airspy_spiflash_erase_sector(u16);
}
