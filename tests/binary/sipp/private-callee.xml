<?xml version="1.0" encoding="UTF-8"?>
<!-- Bob's side of a private call: it rings, is upgraded and downgraded, and he hangs up. -->
<scenario name="private-callee">
  <recv request="INVITE" rrs="true">
    <action>
      <ereg search_in="msg" regexp="^INVITE sip:iwf@bob.example " check_it="true" assign_to="found"/>
      <ereg search_in="msg" regexp="Contact: .*isfocus" check_it="true" assign_to="found"/>
      <ereg search_in="msg" regexp="Answer-Mode: Manual" check_it="true" assign_to="found"/>
      <ereg search_in="msg" regexp="session-type&gt;private&lt;" check_it="true" assign_to="found"/>
      <ereg search_in="msg" regexp="mcptt-request-uri type=&quot;Normal&quot;&gt;&lt;mcpttURI&gt;sip:bob@mc.example&lt;" check_it="true" assign_to="found"/>
      <ereg search_in="msg" regexp="mcptt-calling-user-id type=&quot;Normal&quot;&gt;&lt;mcpttURI&gt;sip:ann@mc.example&lt;" check_it="true" assign_to="found"/>
      <ereg search_in="hdr" header="From:" regexp=".*" assign_to="focus"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 180 Ringing
    [last_Via:]
    [last_From:]
    [last_To:];tag=bob
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:pf@[local_ip]:[local_port]>;+g.3gpp.mcptt
    Content-Length: 0
  ]]></send>
  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=bob
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:pf@[local_ip]:[local_port]>;+g.3gpp.mcptt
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
    Contact: <sip:pf@[local_ip]:[local_port]>;+g.3gpp.mcptt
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
    Contact: <sip:pf@[local_ip]:[local_port]>;+g.3gpp.mcptt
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
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:iwf@bob.example>;tag=bob
    To:[$focus]
    Call-ID: [call_id]
    CSeq: 1 BYE
    Content-Length: 0
  ]]></send>
  <recv response="200"/>
</scenario>
