<?xml version="1.0" encoding="UTF-8"?>
<!--
  The tests freeze and kill nodes. One that is caught holding a lock of Fast DDS's shared memory hangs all the others,
  so every message goes over UDP on the loopback interface.
-->
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="loopback_udp" is_default_profile="true">
    <rtps>
      <defaultUnicastLocatorList>
        <locator><udpv4><address>127.0.0.1</address></udpv4></locator>
      </defaultUnicastLocatorList>
    </rtps>
  </participant>
</profiles>
