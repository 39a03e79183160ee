/* SPDX-License-Identifier: MIT */
/* The choice of checksum in the crc16 module. */
#ifndef SLUICE_CRC16_H
#define SLUICE_CRC16_H

#include <sluice/ioctl.h>

#define SLUICE_CRC16_MODBUS	0	/* CRC-16/MODBUS, the default */
#define SLUICE_CRC16_CCITT	1	/* CRC-16/IBM-3740, or CCITT-FALSE */
#define SLUICE_CRC16_KERMIT	2	/* CRC-16/KERMIT */
#define SLUICE_CRC16_XMODEM	3	/* CRC-16/XMODEM */
#define SLUICE_CRC16_X25	4	/* CRC-16/IBM-SDLC, as in X.25, HDLC and PPP */

#define CRC16_GET_VARIANT	_IOR(SLUICE_TYPE, 0x28, uint32_t)
#define CRC16_SET_VARIANT	_IOW(SLUICE_TYPE, 0x29, uint32_t)

#endif
