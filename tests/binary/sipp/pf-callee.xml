<?xml version="1.0" encoding="UTF-8"?>
<!-- The other member of that call, who leaves when the emergency is over. -->
<scenario name="pf-callee">
  <recv request="INVITE" rrs="true">
    <action>
      <ereg search_in="msg" regexp="^INVITE sip:pf@mc.example " check_it="true" assign_to="found"/>
      <ereg search_in="msg" regexp="Contact: [^[:cntrl:]]*;isfocus" check_it="true" assign_to="found"/>
      <ereg search_in="msg" regexp="a=rtpmap:97 AMR-WB/16000" check_it="true" assign_to="found"/>
      <ereg search_in="msg" regexp="Resource-Priority: mcpttp[.]0" check_it="true" assign_to="found"/>
      <ereg search_in="msg" regexp="session-type&gt;prearranged&lt;" check_it="true" assign_to="found"/>
      <ereg search_in="msg" regexp="mcptt-request-uri[^/]*sip:bob@" check_it="true" assign_to="found"/>
      <ereg search_in="msg" regexp="mcptt-calling-user-id[^/]*sip:ann@" check_it="true" assign_to="found"/>
      <ereg search_in="msg" regexp="mcptt-calling-group-id[^/]*sip:rescue@" check_it="true" assign_to="found"/>
      <ereg search_in="hdr" header="From:" regexp=".*" assign_to="caller"/>
      <ereg search_in="hdr" header="To:" regexp=".*" assign_to="callee"/>
    </action>
  </recv>
  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=pf
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:pf@[local_ip]:[local_port]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 [media_ip]
    s=-
    c=IN IP4 [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 97
    a=rtpmap:97 AMR-WB/16000
    m=application 9 udp MCPTT
  ]]></send>
  <recv request="ACK"/>
  <recv request="INVITE">
    <action>
      <ereg search_in="msg" regexp="Resource-Priority: mcpttp[.]15" check_it="true" assign_to="found"/>
      <ereg search_in="msg" regexp="emergency-ind type=&quot;Normal&quot;&gt;&lt;mcpttBoolean&gt;true&lt;" check_it="true" assign_to="found"/>
      <ereg search_in="msg" regexp="alert-ind type=&quot;Normal&quot;&gt;&lt;mcpttBoolean&gt;true&lt;" check_it="true" assign_to="found"/>
    </action>
  </recv>
  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:pf@[local_ip]:[local_port]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 [media_ip]
    s=-
    c=IN IP4 [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 97
    a=rtpmap:97 AMR-WB/16000
    m=application 9 udp MCPTT
  ]]></send>
  <recv request="ACK"/>
  <recv request="INVITE">
    <action>
      <ereg search_in="msg" regexp="Resource-Priority: mcpttp[.]0" check_it="true" assign_to="found"/>
      <ereg search_in="msg" regexp="emergency-ind type=&quot;Normal&quot;&gt;&lt;mcpttBoolean&gt;false&lt;" check_it="true" assign_to="found"/>
      <ereg search_in="msg" regexp="alert-ind type=&quot;Normal&quot;&gt;&lt;mcpttBoolean&gt;false&lt;" check_it="true" assign_to="found"/>
    </action>
  </recv>
  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:pf@[local_ip]:[local_port]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 [media_ip]
    s=-
    c=IN IP4 [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 97
    a=rtpmap:97 AMR-WB/16000
    m=application 9 udp MCPTT
  ]]></send>
  <recv request="ACK"/>
  <send retrans="500"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From:[$callee];tag=pf
    To:[$caller]
    Call-ID: [call_id]
    CSeq: 1 BYE
    Content-Length: 0

  ]]></send>
  <recv response="200"/>
</scenario>
