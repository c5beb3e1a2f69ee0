//! What the stand-ins for libairspy and libairspyhf share.
