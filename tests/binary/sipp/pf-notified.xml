<?xml version="1.0" encoding="UTF-8"?>
<!-- A notification or a receipt (TS 24.379 6.3.3.1.11, 6.3.3.1.20). The test judges its indicators. -->
<scenario name="pf-notified">
  <recv request="MESSAGE">
    <action>
      <ereg search_in="msg" regexp="^MESSAGE sip:pf@mc.example " check_it="true" assign_to="found"/>
      <ereg search_in="msg" regexp="P-Asserted-Identity: &lt;sip:cf@iwf.example" check_it="true" assign_to="found"/>
      <ereg search_in="msg" regexp="Accept-Contact: [*];[+]g.3gpp.icsi-ref=" check_it="true" assign_to="found"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=pf
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>
</scenario>
