<?xml version="1.0" encoding="UTF-8"?>
<!-- An alert from 50 N, 10 E (TS 24.379 12.1.1.1). The coordinates are coded as in TS 23.032. -->
<scenario name="alert">
  <recv request="MESSAGE">
    <action>
      <ereg search_in="msg" regexp="^MESSAGE sip:cf@mc.example SIP/2.0" check_it="true" assign_to="found"/>
      <ereg search_in="hdr" header="P-Asserted-Identity:" regexp="sip:iwf@iwf.example" check_it="true" assign_to="found"/>
      <ereg search_in="hdr" header="P-Asserted-Service:" regexp="urn:urn-7:3gpp-service.ims.icsi.mcptt" check_it="true" assign_to="found"/>
      <ereg search_in="msg" regexp="Accept-Contact: [*];[+]g.3gpp.mcptt;require;explicit" check_it="true" assign_to="found"/>
      <ereg search_in="msg" regexp="Accept-Contact: [*];[+]g.3gpp.icsi-ref=&quot;urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt&quot;;require;explicit" check_it="true" assign_to="found"/>
      <ereg search_in="body" regexp="mcptt-request-uri type=&quot;Normal&quot;&gt;&lt;mcpttURI&gt;sip:fire@mc.example&lt;" check_it="true" assign_to="found"/>
      <ereg search_in="body" regexp="mcptt-calling-user-id type=&quot;Normal&quot;&gt;&lt;mcpttURI&gt;sip:1001@iwf.example&lt;" check_it="true" assign_to="found"/>
      <ereg search_in="body" regexp="mcpttString&gt;urn:uuid:[-0-9a-f]{36}" check_it="true" assign_to="found"/>
      <ereg search_in="body" regexp="alert-ind type=&quot;Normal&quot;&gt;&lt;mcpttBoolean&gt;true&lt;" check_it="true" assign_to="found"/>
      <ereg search_in="body" regexp="emergency-ind" check_it_inverse="true" assign_to="found"/>
      <ereg search_in="body" regexp="application/vnd.3gpp.mcptt-location-info[+]xml" check_it="true" assign_to="found"/>
      <ereg search_in="body" regexp="ReportType=&quot;Emergency&quot;" check_it="true" assign_to="found"/>
      <ereg search_in="body" regexp="longitude type=&quot;Normal&quot;&gt;&lt;threebytes&gt;46603[34]&lt;" check_it="true" assign_to="found"/>
      <ereg search_in="body" regexp="latitude type=&quot;Normal&quot;&gt;&lt;threebytes&gt;466033[78]&lt;" check_it="true" assign_to="found"/>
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
</scenario>
