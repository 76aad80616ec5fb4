<?xml version="1.0" encoding="UTF-8"?>
<!-- A MESSAGE with the given indicators (TS 24.379 12.1.3). The test judges the answer. -->
<scenario name="pf-message">
  <send retrans="500"><![CDATA[
    MESSAGE sip:cf@iwf.example SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:pf@mc.example>;tag=pf
    To: <sip:cf@iwf.example>
    Call-ID: [call_id]
    CSeq: 1 MESSAGE
    Accept-Contact: *;+g.3gpp.mcptt;require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
    P-Asserted-Identity: <sip:pf@mc.example>
    Content-Type: application/vnd.3gpp.mcptt-info+xml
    Content-Length: [len]

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
    <mcptt-request-uri type="Normal"><mcpttURI>sip:rescue@iwf.example</mcpttURI></mcptt-request-uri>
    <mcptt-calling-user-id type="Normal"><mcpttURI>sip:[user]@mc.example</mcpttURI></mcptt-calling-user-id>
    [indicators]
    <mcptt-client-id type="Normal"><mcpttString>urn:uuid:[user]</mcpttString></mcptt-client-id>
    </mcptt-Params></mcpttinfo>
  ]]></send>
  <recv response="403" optional="true" next="end"/>
  <recv response="200"/>
  <label id="end"/>
  <nop/>
</scenario>
