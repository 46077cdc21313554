/* Keeps a static binary from loading the name-service modules of the box that it runs on.
 *
 * Static glibc still obeys /etc/nsswitch.conf, and loads each module named there, such as mdns or
 * systemd, together with that box's own libc. Unless that libc is the one it was built with, a
 * look-up may crash. Since glibc 2.34, `files` and `dns` are built in and load nothing.
 */
#include <nss.h>
#include <stddef.h>

#if !__GLIBC_PREREQ(2, 34)
#error "a static build needs glibc 2.34 or later"
#endif

__attribute__((constructor)) static void use_built_in_name_services(void) {
  static const char *const others[] = {"passwd", "group", "initgroups", "services", "protocols"};
  __nss_configure_lookup("hosts", "files dns");
  for (size_t i = 0; i < sizeof others / sizeof *others; i++) {
    __nss_configure_lookup(others[i], "files");
  }
}
