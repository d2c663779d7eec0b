// libuhd searches for radios by broadcast. It links to this library, which is therefore set up first
// and ends the process if a broadcast could leave it.
#include <ifaddrs.h>
#include <net/if.h>

#include <cstdio>
#include <cstdlib>

namespace {

[[noreturn]] void refuse(const char *found) {
    std::fprintf(stderr, "The stand-in under UHD needs a network namespace with nothing but loopback; this one has %s\n", found);
    std::_Exit(EXIT_FAILURE);
}

__attribute__((constructor)) void requireIsolation() {
    ifaddrs *interfaces;
    if (getifaddrs(&interfaces)) refuse("interfaces that cannot be listed");
    // Some kernels put idle tunnels into every namespace.
    for (const ifaddrs *each = interfaces; each; each = each->ifa_next)
        if (each->ifa_flags & IFF_UP && !(each->ifa_flags & IFF_LOOPBACK)) refuse(each->ifa_name);
    freeifaddrs(interfaces);
}

}  // namespace
