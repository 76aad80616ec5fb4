<?xml version="1.0" encoding="UTF-8"?>
<!-- An emergency call (6.2.8.1.1), then its cancel and that of the alert by re-INVITE (110.1.1.2.1.4). -->
<scenario name="call-cancelled">
  <recv request="INVITE" rrs="true">
    <action>
      <ereg search_in="msg" regexp="^INVITE sip:cf@mc.example SIP/2.0" check_it="true" assign_to="found"/>
      <ereg search_in="hdr" header="P-Asserted-Identity:" regexp="sip:iwf@iwf.example" check_it="true" assign_to="found"/>
      <ereg search_in="hdr" header="P-Asserted-Service:" regexp="urn:urn-7:3gpp-service.ims.icsi.mcptt" check_it="true" assign_to="found"/>
      <ereg search_in="msg" regexp="Accept-Contact: [*];[+]g.3gpp.mcptt;require;explicit" check_it="true" assign_to="found"/>
      <ereg search_in="msg" regexp="Accept-Contact: [*];[+]g.3gpp.icsi-ref=&quot;urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt&quot;;require;explicit" check_it="true" assign_to="found"/>
      <ereg search_in="hdr" header="Contact:" start_line="true" regexp="[+]g.3gpp.mcptt;[+]g.3gpp.icsi-ref=&quot;urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt&quot;" check_it="true" assign_to="found"/>
      <ereg search_in="msg" regexp="isfocus" check_it_inverse="true" assign_to="found"/>
      <ereg search_in="hdr" header="Supported:" regexp="timer" check_it="true" assign_to="found"/>
      <ereg search_in="hdr" header="Resource-Priority:" regexp="^ *mcpttp[.]15$" check_it="true" assign_to="found"/>
      <ereg search_in="hdr" header="Content-Type:" regexp="multipart/mixed" check_it="true" assign_to="found"/>
      <ereg search_in="body" regexp="a=rtpmap:([0-9]+) AMR-WB/16000" check_it="true" assign_to="found,payload"/>
      <ereg search_in="body" regexp="m=application [1-9][0-9]* udp MCPTT" check_it="true" assign_to="found"/>
      <ereg search_in="body" regexp="session-type&gt;prearranged&lt;" check_it="true" assign_to="found"/>
      <ereg search_in="body" regexp="mcptt-request-uri type=&quot;Normal&quot;&gt;&lt;mcpttURI&gt;sip:fire@mc.example&lt;" check_it="true" assign_to="found"/>
      <ereg search_in="body" regexp="mcptt-calling-user-id type=&quot;Normal&quot;&gt;&lt;mcpttURI&gt;sip:1001@iwf.example&lt;" check_it="true" assign_to="found"/>
      <ereg search_in="body" regexp="mcpttString&gt;urn:uuid:[-0-9a-f]{36}" check_it="true" assign_to="found"/>
      <ereg search_in="body" regexp="emergency-ind type=&quot;Normal&quot;&gt;&lt;mcpttBoolean&gt;true&lt;" check_it="true" assign_to="found"/>
      <ereg search_in="body" regexp="alert-ind type=&quot;Normal&quot;&gt;&lt;mcpttBoolean&gt;(true|false)&lt;" check_it="true" assign_to="found"/>
    </action>
  </recv>
  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_Record-Route:]
    [last_From:]
    [last_To:];tag=cf
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:session@[local_ip]:[local_port]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";isfocus
    Require: timer
    Session-Expires: 1800;refresher=uac
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 [media_ip]
    s=-
    c=IN IP4 [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP [$payload]
    a=rtpmap:[$payload] AMR-WB/16000
    m=application 9 udp MCPTT
  ]]></send>
  <recv request="ACK">
    <action>
      <ereg search_in="msg" regexp="^ACK sip:session@" check_it="true" assign_to="found"/>
    </action>
  </recv>
  <recv request="INVITE">
    <action>
      <ereg search_in="msg" regexp="^INVITE sip:session@" check_it="true" assign_to="found"/>
      <ereg search_in="hdr" header="To:" regexp="tag=cf" check_it="true" assign_to="found"/>
      <ereg search_in="hdr" header="Resource-Priority:" regexp="^ *mcpttp[.]0$" check_it="true" assign_to="found"/>
      <ereg search_in="body" regexp="a=rtpmap:[0-9]+ AMR-WB/16000" check_it="true" assign_to="found"/>
      <ereg search_in="body" regexp="m=application [1-9][0-9]* udp MCPTT" check_it="true" assign_to="found"/>
      <ereg search_in="body" regexp="session-type&gt;prearranged&lt;" check_it="true" assign_to="found"/>
      <ereg search_in="body" regexp="mcptt-request-uri type=&quot;Normal&quot;&gt;&lt;mcpttURI&gt;sip:fire@mc.example&lt;" check_it="true" assign_to="found"/>
      <ereg search_in="body" regexp="mcptt-calling-user-id type=&quot;Normal&quot;&gt;&lt;mcpttURI&gt;sip:1001@iwf.example&lt;" check_it="true" assign_to="found"/>
      <ereg search_in="body" regexp="emergency-ind type=&quot;Normal&quot;&gt;&lt;mcpttBoolean&gt;false&lt;" check_it="true" assign_to="found"/>
      <ereg search_in="body" regexp="alert-ind type=&quot;Normal&quot;&gt;&lt;mcpttBoolean&gt;false&lt;" check_it="true" assign_to="found"/>
      <ereg search_in="body" regexp="originated-by" check_it_inverse="true" assign_to="found"/>
    </action>
  </recv>
  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:session@[local_ip]:[local_port]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";isfocus
    Require: timer
    Session-Expires: 1800;refresher=uac
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 [media_ip]
    s=-
    c=IN IP4 [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP [$payload]
    a=rtpmap:[$payload] AMR-WB/16000
    m=application 9 udp MCPTT
  ]]></send>
  <recv request="ACK"/>
</scenario>
