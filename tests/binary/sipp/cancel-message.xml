<?xml version="1.0" encoding="UTF-8"?>
<!-- The cancel of an alert and an emergency with no dialog (12.1.1.2), and its receipt (6.3.3.1.20). -->
<scenario name="cancel-message">
  <recv request="MESSAGE">
    <action>
      <ereg search_in="msg" regexp="^MESSAGE sip:cf@mc.example SIP/2.0" check_it="true" assign_to="found"/>
      <ereg search_in="hdr" header="P-Asserted-Identity:" regexp="sip:iwf@iwf.example" check_it="true" assign_to="found"/>
      <ereg search_in="hdr" header="P-Asserted-Service:" regexp="urn:urn-7:3gpp-service.ims.icsi.mcptt" check_it="true" assign_to="found"/>
      <ereg search_in="msg" regexp="Accept-Contact: [*];[+]g.3gpp.mcptt;require;explicit" check_it="true" assign_to="found"/>
      <ereg search_in="msg" regexp="Accept-Contact: [*];[+]g.3gpp.icsi-ref=&quot;urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt&quot;;require;explicit" check_it="true" assign_to="found"/>
      <ereg search_in="body" regexp="mcptt-request-uri type=&quot;Normal&quot;&gt;&lt;mcpttURI&gt;sip:fire@mc.example&lt;" check_it="true" assign_to="found"/>
      <ereg search_in="body" regexp="mcptt-calling-user-id type=&quot;Normal&quot;&gt;&lt;mcpttURI&gt;sip:1001@iwf.example&lt;" check_it="true" assign_to="found"/>
      <ereg search_in="body" regexp="mcpttString&gt;(urn:uuid:[-0-9a-f]{36})" check_it="true" assign_to="found,client"/>
      <ereg search_in="body" regexp="emergency-ind type=&quot;Normal&quot;&gt;&lt;mcpttBoolean&gt;false&lt;" check_it="true" assign_to="found"/>
      <ereg search_in="body" regexp="alert-ind type=&quot;Normal&quot;&gt;&lt;mcpttBoolean&gt;false&lt;" check_it="true" assign_to="found"/>
      <ereg search_in="body" regexp="originated-by" check_it_inverse="true" assign_to="found"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=cf
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>
  <!-- SIPp takes a Call-ID with a prefix and three slashes as part of the same run. -->
  <send retrans="500"><![CDATA[
    MESSAGE sip:iwf@iwf.example SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:cf@mc.example>;tag=receipt
    To: <sip:iwf@iwf.example>
    Call-ID: receipt///[call_id]
    CSeq: 1 MESSAGE
    P-Asserted-Identity: <sip:cf@mc.example>
    P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
    Accept-Contact: *;+g.3gpp.mcptt;require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
    Content-Type: application/vnd.3gpp.mcptt-info+xml
    Content-Length: [len]

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
    <mcptt-request-uri type="Normal"><mcpttURI>sip:1001@iwf.example</mcpttURI></mcptt-request-uri>
    <emergency-ind type="Normal"><mcpttBoolean>false</mcpttBoolean></emergency-ind>
    <alert-ind type="Normal"><mcpttBoolean>false</mcpttBoolean></alert-ind>
    <mcptt-client-id type="Normal"><mcpttString>[$client]</mcpttString></mcptt-client-id>
    <alert-ind-rcvd type="Normal"><mcpttBoolean>true</mcpttBoolean></alert-ind-rcvd>
    </mcptt-Params></mcpttinfo>
  ]]></send>
  <recv response="200"/>
</scenario>
